from obewatch.store.outbox import Outbox


async def drain(outbox, route):
    payloads = []
    while outbox.depths().get(route):
        payloads.append((letter := await outbox.next(route)).payload)
        outbox.done(letter)
    return payloads


async def test_what_was_not_confirmed_comes_again_in_order(ledger):
    outbox = Outbox(ledger)
    for route, payload in zip("mmpm", "1234", strict=True):
        outbox.put(route, "alarm", payload)
    outbox.done(await outbox.next("m"))
    await outbox.next("m")  # sent, with no answer

    await (restarted := Outbox(ledger)).load()
    restarted.put("m", "alarm", "5")
    assert await drain(restarted, "m") == ["2", "4", "5"]
    assert await drain(restarted, "p") == ["3"]


async def test_a_full_outbox_drops_old_warnings_and_never_a_verdict(ledger, monkeypatch):
    monkeypatch.setattr("obewatch.store.outbox.MAX_WAITING", 3)
    outbox = Outbox(ledger)
    for payload in "AbcdEFG":
        outbox.put("m", "alarm", payload, vital=payload.isupper())
    assert outbox.dropped == {"m": 3}
    await (restarted := Outbox(ledger)).load()
    assert await drain(restarted, "m") == ["A", "E", "F", "G"]
