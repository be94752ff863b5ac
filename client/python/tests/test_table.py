import pytest

from freshd._table import NEVER, Server, Table, best, decode


def line(held: str, horizon: str) -> bytes:
    return f'{{"held_seconds":{held},"probed":true,"horizon_seconds":{horizon},"servers":[]}}'.encode()


@pytest.mark.parametrize(
    ("held", "horizon", "until"),
    [("10", "0.1", 109.895), ("-0.2", "0.1", 99.7), ("1e300", "1", 119), ("0", "-5", NEVER), ("0", "null", NEVER)],
)
def test_a_line_is_never_dated_too_late(held: str, horizon: str, until: float) -> None:
    assert decode(line(held, horizon), sent=100, now=120).horizon == pytest.approx(until)


@pytest.mark.parametrize("text", [b"", b"<html>", b"[]", b"{}", line("0", '"soon"')])
def test_anything_else_is_no_table(text: bytes) -> None:
    with pytest.raises(ValueError, match="held no table"):
        decode(text, sent=100, now=120)


def test_the_best_table() -> None:
    def table(made: float, probed: bool) -> Table:
        return Table(made, probed, NEVER, (Server("db1:5432", False, False, 100, made),))

    first, newer, stored, frozen = table(99.7, True), table(100, True), table(100, False), table(99, True)
    assert best([first, newer]) is first
    assert best([stored, newer]) is newer
    assert best([frozen, stored]) is stored
    assert best([Table(made=100)]) is None
