import pytest

from cutwater.errors import CutwaterError
from cutwater.local_kafka.mirror import central_mirror


@pytest.mark.parametrize(
    ("mirrors_of", "chosen"),
    [
        ([], None),
        (["other", "external:http:*", "*,!central"], None),
        (["other", "external:*", "*"], 1),
        (["other, central"], 0),
        (["*", "central"], 1),
    ],
)
@pytest.mark.parametrize("namespace", ["", 'xmlns="urn:settings"'])
def test_the_mirror_is_chosen_by_mavens_rules(tmp_path, mirrors_of, chosen, namespace):
    mirrors = "".join(
        f"<mirror><mirrorOf>{pattern}</mirrorOf><url> https://localhost/{number}/ </url></mirror>"
        for number, pattern in enumerate(mirrors_of)
    )
    path = tmp_path / "settings.xml"
    path.write_text(f"<settings {namespace}><mirrors>{mirrors}</mirrors></settings>")
    assert central_mirror(path) == (None if chosen is None else f"https://localhost/{chosen}")


def test_no_settings_mean_no_mirror(tmp_path):
    assert central_mirror(tmp_path / "settings.xml") is None


@pytest.mark.parametrize(
    "text",
    [
        "",
        "<settings><mirrors>",
        '<?xml version="1.0" encoding="unheard-of"?><settings/>',
        "<settings><mirrors><mirror><mirrorOf>*</mirrorOf></mirror></mirrors></settings>",
    ],
)
def test_broken_settings_are_refused_and_not_passed_over(tmp_path, text):
    path = tmp_path / "settings.xml"
    path.write_text(text)
    with pytest.raises(CutwaterError, match=r"settings\.xml"):
        central_mirror(path)
