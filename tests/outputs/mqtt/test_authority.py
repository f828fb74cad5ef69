import ssl
import subprocess

import aiomqtt
import pytest

from obewatch.core.settings.connections import Mqtt
from obewatch.outputs.mqtt.connection import connect
from tests.support.broker import Broker
from tests.support.needs import program


async def test_an_authority_without_a_key_usage_is_trusted(tmp_path, monkeypatch):
    def as_in_python_3_13(**options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    default, new_key = ssl.create_default_context, "-newkey ec -pkeyopt group:P-256 -nodes"
    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    for command in [
        f"req -x509 {new_key} -extensions v3_ca -subj /CN=ca -keyout ca.key -out ca.crt",
        f"req -x509 {new_key} -extensions v3_ca -subj /CN=ca -keyout other.key -out other.crt",
        f"req {new_key} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ]:
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True)
    files = f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    broker = Broker(tmp_path, f"allow_anonymous true\n{files}").start()

    async def refusal(host, authority):
        settings = Mqtt(host=host, port=broker.port, tls=True, ca_file=tmp_path / authority)
        async with connect(settings) as link:
            return await link.deliver("obewatch/test", "{}")

    try:
        assert await refusal("localhost", "ca.crt") is None
        for wrong in [("localhost", "other.crt"), ("127.0.0.1", "ca.crt")]:
            with pytest.raises(aiomqtt.MqttError, match="CERTIFICATE_VERIFY_FAILED"):
                await refusal(*wrong)
    finally:
        broker.stop()
