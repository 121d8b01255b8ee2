import click
import pytest

from cutwater.cli.options.cluster import cluster_options
from cutwater.errors import UsageError


def cluster_from(*arguments):
    found = []
    command = click.command()(cluster_options(lambda cluster: found.append(cluster)))
    command.main(list(map(str, arguments)), standalone_mode=False)
    return found[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_flags_override_the_file_and_secrets_stay_out_of_the_repr(tmp_path, encoding):
    file = tmp_path / "kafka.conf"
    file.write_text("# ours\r\nbootstrap.servers = file:1\r\n\r\nsasl.password=a=b#c\r\nacks=1\r\n", encoding)
    cluster = cluster_from("-F", file, "-X", "acks=all")
    assert (cluster.bootstrap, cluster.settings) == ("file:1", {"sasl.password": "a=b#c", "acks": "all"})
    assert "a=b" not in repr(cluster)
    assert cluster_from("-F", file, "-b", "flag:2").bootstrap == "flag:2"


@pytest.mark.parametrize("line", [b"hunter2", b'sasl.password="hunter2"', b"sasl.password=hunter2\xe9"])
def test_a_line_that_is_no_setting_is_named_but_not_repeated(tmp_path, line):
    (tmp_path / "kafka.conf").write_bytes(b"acks=1\n" + line + b"\n")
    with pytest.raises(UsageError, match=r"kafka\.conf line 2") as refusal:
        cluster_from("-b", "x:1", "-F", tmp_path / "kafka.conf")
    assert "hunter2" not in str(refusal.value)


def test_a_cluster_must_be_named():
    with pytest.raises(UsageError, match="-b HOST:PORT"):
        cluster_from()


def test_an_unknown_setting_is_a_wrong_call(bootstrap):
    with pytest.raises(UsageError, match=r"no\.such"):
        cluster_from("-b", bootstrap, "-X", "no.such=1").check()
