import pytest

from obewatch.cli._site import load_site
from obewatch.errors import InputError
from tests.outputs.paging.rig import SECRET, site_file

RUNNABLE = """
[[sources]]
name = "main"
address = "127.0.0.1:1"
[[sensors]]
id = "XX.A..HN"
counts_per_g = 1000
"""
APPRISE = '[[paging.apprise]]\nname = "sms"\n'
SERVER = '[[paging.alertmanager]]\nname = "am"\naddress = "127.0.0.1:1"\n'
URL = f"json://me:{SECRET}@127.0.0.1:1/"


def mistake(folder, paging):
    with pytest.raises(InputError) as caught:
        load_site(site_file(folder, RUNNABLE + paging))
    assert SECRET not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("paging", "message"),
    [
        (APPRISE, "paging.apprise[1]: give either url_file or url_env"),
        (f'{APPRISE}url = "{URL}"', "paging.apprise[1].url: "),
        (f'{APPRISE}url_file = "{URL}"', "url_file: give the name of a file"),
        (f'{APPRISE}url_env = "{URL}"', "url_env: give the name of an environment variable"),
        (f'{APPRISE}url_env = "OBEWATCH_UNSET"', "line 16: paging.apprise[1].url_env: set the"),
        (f'{APPRISE}url_file = "absent"', "paging.apprise[1].url_file: cannot read"),
        (f'{APPRISE}url_env = "X"\nescalate_after_min = 5', "add one that pages at once"),
        (f'{APPRISE}url_env = "X"\nescalate_after_min = 0', "must be above 0"),
        (f'{SERVER}severities = ["page"]', 'must be "critical" or "warning"'),
        (f"{SERVER}severities = []", "a list of at least 1"),
        (SERVER + SERVER, 'two routes are named "am"'),
        (SERVER.replace("127.0.0.1:1", "http://am:9093"), 'write it as "host:port"'),
        (f'{SERVER}username = "me"', "username needs password_file"),
        (f'{SERVER}username = "me"\ntoken_env = "X"', "give one of username, token_file"),
        (f'{SERVER}token_file = "absent"', "paging.alertmanager[1].token_file: cannot read"),
        (f'{SERVER}tls = true\nca_file = "absent"', "paging.alertmanager[1].ca_file: cannot load"),
        (f'{SERVER}path_prefix = "am"', 'write it as "/alertmanager"'),
        (f'[paging]\ndashboard_url = "https://me:{SECRET}@obe.example"', "with no login"),
        *(
            (f'[paging]\ndashboard_url = "https://{link}"', "paging.dashboard_url: write it as")
            for link in ["obe:9464;/", "obe:99999", "o|be", "[::1", "[:::]", "obe/5%"]
        ),
        ('[paging]\ndashboard_url = "https://o/\\u007f"', "dashboard_url: character 11 is U+007F"),
    ],
)
def test_a_mistake_is_named(tmp_path, paging, message):
    assert message in mistake(tmp_path, paging)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"carrierpigeon://{SECRET}", "Apprise cannot use this URL"),
        (SECRET, "Apprise cannot use this URL"),
        (f"twilio://{SECRET}", "Apprise cannot use this URL"),
        (f"{URL}\n{URL}", "several lines"),
        (f"{URL}a, {URL}b", "several URLs"),
        (f"opsgenie://{SECRET}?action=note", "opens no alert"),
        (f"jira://{SECRET}?:failure=close", "opens no alert"),
        (f"mailto://me:{SECRET}@127.0.0.1?from=a@plant.example&to=shift", "no recipient"),
        ("\n", "is empty"),
    ],
)
def test_a_bad_url_is_refused_without_being_shown(tmp_path, caplog, capfd, content, message):
    (tmp_path / "sms.url").write_text(content)
    assert message in mistake(tmp_path, f'{APPRISE}url_file = "sms.url"')
    assert SECRET not in str(capfd.readouterr())


def test_a_url_saved_on_windows(tmp_path):
    (tmp_path / "sms.url").write_bytes(f"\ufeff{URL}\r\n".encode())
    path = site_file(tmp_path, f'{RUNNABLE}{APPRISE}url_file = "sms.url"')
    config, _ = load_site(path)
    assert config.paging.apprise[0].url() == URL
    assert SECRET not in config.model_dump_json()
