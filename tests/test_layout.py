"""What keeps the package easy to find one's way in. import-linter checks its layers."""

import re
from collections import Counter
from pathlib import Path

import cutwater

MODULES = list(Path(cutwater.__file__).parent.rglob("*.py"))


def test_no_two_classes_share_a_name():
    names = Counter(name for each in MODULES for name in re.findall(r"(?m)^class _?(\w+)", each.read_text()))
    assert "Engine" in names and [name for name, count in names.items() if count > 1] == []


def test_no_folder_has_more_than_twenty_modules():
    folder, count = Counter(each.parent for each in MODULES).most_common(1)[0]
    assert count <= 20, folder
