import json

import pytest

ACK = {"action": "ack", "target": "all", "by": "someone"}


@pytest.fixture(autouse=True)
def _nothing_changes(shaken):
    yield
    assert shaken.api("actions") == []
    assert shaken.alarm("obe_exceeded")["state"] == "latched_unacknowledged"


@pytest.mark.parametrize(
    ("query", "headers"),
    [
        ("", {}),
        ("", {"Authorization": "Bearer"}),
        ("", {"Authorization": "Bearer wrong-é"}),
        ("", {"Authorization": "Bearer {}x"}),
        ("", {"Authorization": "Basic {}"}),
        ("", {"Cookie": "token={}"}),
        ("?token={}", {}),
    ],
)
def test_a_change_needs_the_token_in_its_header(shaken, query, headers):
    filled = {name: value.format(shaken.token) for name, value in headers.items()}
    path = "/api/v1/actions" + query.format(shaken.token)
    response = shaken.request(path, "POST", json.dumps(ACK), **filled)
    assert (response.status, response.headers["WWW-Authenticate"]) == (401, "Bearer")


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"action": "delete"}, 400, "action"),
        ({"by": "  "}, 400, "by"),
        ({"by": "x" * 65}, 400, "at most 64"),
        ({"by": "a\nb"}, 400, "one line"),
        ({"by": "\ud800"}, 400, "JSON"),
        ({"reason": "\x1b[2J"}, 400, "one line"),
        ({"reason": "x" * 501}, 400, "at most 500"),
        ({"reason": "x" * 20_000}, 413, "16384"),
        ({"time": "2020-01-01T00:00:00Z"}, 400, "time"),
        ({"minutes": 5}, 400, "minutes"),
        ({"action": "shelve"}, 400, "minutes"),
        ({"action": "shelve", "minutes": float("nan")}, 400, "minutes"),
        ({"action": "shelve", "minutes": 5}, 409, "name the alarm"),
        ({"target": "none"}, 409, 'no alarm "none"'),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(shaken, change, status, words):
    found, answer = shaken.post(**ACK | change)
    assert found == status
    assert words in answer["error"]


@pytest.mark.parametrize("body", [b"", b"[]", b"\xff\xfe", b"[" * 10_000])
def test_a_body_that_is_no_request_is_refused(shaken, body):
    token = f"Bearer {shaken.token}"
    assert shaken.request("/api/v1/actions", "POST", body, Authorization=token).status == 400


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8080", 200),
        ("[::1]:9464", 200),
        ("127.0.0.1", 200),
        ("rebound.example:9464", 421),
        ("127.0.0.1.example", 421),
        ("localhost.example", 421),
    ],
)
def test_on_loopback_it_answers_only_to_its_own_names(shaken, host, status):
    assert shaken.request("/api/v1/obe", Host=host).status == status


@pytest.mark.parametrize("path", ["/", "/ui/main.js", "/api/v1/obe", "/metrics", "/nothing"])
def test_nothing_may_be_framed_cached_or_read_by_another_site(shaken, path):
    headers = shaken.request(path, Origin="http://other.example").headers
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    assert "unsafe" not in headers["Content-Security-Policy"]
    assert headers["Cache-Control"] == "no-store"
    assert not [name for name in headers if name.startswith(("Access-Control", "Set-Cookie"))]
