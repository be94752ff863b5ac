import pytest
from conftest import Daemon
from django.conf import settings
from django.core import checks
from django.test import override_settings

GOOD = {"DAEMONS": ["freshd0:9479"], "SHARD": "orders"}


def complaints(deploy: bool = False) -> str:
    return "\n".join(str(m) for m in checks.run_checks(include_deployment_checks=deploy) if m.id.startswith("freshd"))


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"FRESHD": None}, "FRESHD must be a dict"),
        ({"FRESHD": {**GOOD, "daemon": 1}}, "FRESHD has no key 'daemon'. Use DAEMONS."),
        ({"FRESHD": {**GOOD, "DAEMONS": "freshd0:9479"}}, 'FRESHD["DAEMONS"] must be a list'),
        ({"FRESHD": {**GOOD, "DAEMONS": ["a:1", "http://me:secret@b:x"]}}, "number 2, that is neither"),
        ({"FRESHD": {**GOOD, "DAEMONS": ["me:secret@b:1"]}}, "use USER and PASSWORD"),
        ({"FRESHD": {**GOOD, "SHARD": ""}}, 'FRESHD["SHARD"] must be'),
        ({"FRESHD": {**GOOD, "BALANCER": "pool"}}, "is 'pool', and must be an alias"),
        ({"FRESHD": {**GOOD, "WITHIN": "1s"}}, "is '1s', and must be a number"),
        ({"FRESHD": {**GOOD, "CA_FILE": "absent.pem"}}, 'FRESHD["CA_FILE"] cannot be used'),
        ({"DATABASE_ROUTERS": []}, "DATABASE_ROUTERS lacks"),
        ({"MIDDLEWARE": []}, "MIDDLEWARE lacks"),
        ({"MIDDLEWARE": ["django.middleware.common.CommonMiddleware", "freshd.django.Middleware"]}, "is not first"),
    ],
)
def test_a_wrong_setting_is_named(changed: dict[str, object], said: str) -> None:
    assert not complaints()
    with override_settings(**changed):
        assert said in complaints()
        assert "secret" not in complaints()


def test_a_wrong_database_is_named(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(settings.DATABASES["a"], "ATOMIC_REQUESTS", True)
    assert 'DATABASES["a"] has ATOMIC_REQUESTS' in complaints()
    monkeypatch.setitem(settings.DATABASES["b"], "ENGINE", "django.db.backends.postgresql")
    with override_settings(FRESHD={**GOOD, "BALANCER": "b"}):
        assert 'DATABASES["b"] lacks DISABLE_SERVER_SIDE_CURSORS' in complaints()


def test_a_deployment_is_checked_against_its_daemons(daemon: Daemon) -> None:
    assert not complaints(deploy=True)
    daemon.weights["db3:5432"] = 100
    assert "HOST and PORT of the replica 'db3:5432'" in complaints(deploy=True)
    with override_settings(FRESHD={"DAEMONS": [daemon.address], "SHARD": "ordres"}):
        assert "it answered 404" in complaints(deploy=True)
