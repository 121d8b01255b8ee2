"""The roles that names alone give."""

import pytest

from cutwater.graph_io.fields import find_roles, id_space


@pytest.mark.parametrize(
    ("header", "source", "target", "label"),
    [
        ("weight,To Node,FROM_NODE", "FROM_NODE", "To Node", ""),
        ("source,src,dst,label", "src", "dst", "label"),
        ("source,followerId,followeeId", "followerId", "followeeId", ""),
        ("source,follower,followee", "source follower", "followee", ""),
        (":TYPE,b:END_ID(Film),source,a:START_ID(Person)", "a:START_ID(Person)", "b:END_ID(Film)", ":TYPE"),
        ("~id,~from,~to,~label", "~from", "~to", "~label"),
        ("t,r,h", "h", "t", "r"),
        ("start_time,end_time,from_dock_id,to_dock_id", "from_dock_id", "to_dock_id", ""),
        ("StartDockName,StartDockID,EndDockName,EndDockID", "StartDockID", "EndDockID", ""),
        ("src_port,dst_port,src_ip,dst_ip", "src_ip", "dst_ip", ""),
        ("from_airport,to_airport,source", "from_airport", "to_airport", ""),
        ("Nach,Von", "Von", "Nach", ""),
        ("remitente,destinatario", "remitente", "destinatario", ""),
        ("Куда,Откуда", "Откуда", "Куда", ""),
        ("start_time,end_time,a,b", "", "", ""),
        ("address1,address2", "", "", ""),
    ],
)
def test_names_give_the_ends_and_the_label(header: str, source: str, target: str, label: str) -> None:
    names = header.split(",")
    roles = find_roles(names)
    found = [" ".join(names[at] for at in role) for role in (roles.source, roles.target, roles.label)]
    assert found == [source, target, label]


def test_the_time_of_the_event_comes_before_that_of_its_row() -> None:
    assert find_roles(["created_at", "eventTimeMs"]).time == [1]


def test_only_neo4j_s_ends_have_an_id_space() -> None:
    assert [id_space(name) for name in ("id:START_ID(Person)", ":END_ID", "size(cm)")] == ["Person", "", ""]
