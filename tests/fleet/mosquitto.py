"""A real Mosquitto on loopback, and the fleet's office as its client."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

PATH = f"{os.environ['PATH']}:/usr/sbin"
MOSQUITTO = shutil.which("mosquitto", path=PATH)
PASSWORD = "correct horse"
_reserved = []


def free_port():
    """It stays bound, so that Linux gives it to no other socket but a server that names it."""
    _reserved.append(holder := socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    if len(_reserved) > 16:  # more than one test needs
        _reserved.pop(0).close()
    return holder.getsockname()[1]


def wait_for(condition, timeout_s=60):
    until_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < until_s, "it did not happen in time"
        time.sleep(0.02)
    return result


def make_certificate(folder, name):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


class Mosquitto:
    """Trucks get TLS and a password on `port`. The office listens to everything on another."""

    def __init__(self, folder):
        self.folder, self.port, self.plain_port = folder, free_port(), free_port()
        self.heard, self._process = [], None
        make_certificate(folder, "broker")
        command = ["mosquitto_passwd", "-b", "-c", "passwords", "t1", PASSWORD]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        (folder / "mqtt.toml").write_text(f'username = "t1"\npassword = "{PASSWORD}"\n')
        self.configure()
        self.keys = {"host": "127.0.0.1", "port": self.port, "vehicle": "t1"}
        self.keys |= {"ca_file": "broker.pem", "credentials": "mqtt.toml"}

    def configure(self, *lines, access="readwrite #"):
        """`lines` are for the trucks' listener, and `access` is the truck's access list."""
        folder = self.folder
        rules = "".join(f"topic {rule}\n" for rule in access.split(","))
        (folder / "access").write_text(f"topic readwrite #\nuser t1\n{rules}")
        (folder / "mosquitto.conf").write_text(
            "user root\n"  # or, started by root, it could not read here
            f"persistence true\npersistence_location {folder}/\nallow_anonymous true\n"
            f"password_file {folder}/passwords\nacl_file {folder}/access\n"
            f"listener {self.plain_port} 127.0.0.1\nlistener {self.port} 127.0.0.1\n"
            f"certfile {folder}/broker.pem\nkeyfile {folder}/broker.key\n" + "\n".join(lines) + "\n"
        )

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    def start(self):
        command = [MOSQUITTO, "-c", self.folder / "mosquitto.conf"]
        with (self.folder / "mosquitto.log").open("a") as log:
            self._process = subprocess.Popen([*command, "-v"], stderr=log)
        self._office = office = Client(CallbackAPIVersion.VERSION2, "office", clean_session=False)
        subscribed = []
        office.on_connect = lambda *_: office.subscribe("#", 1)
        office.on_subscribe = lambda *_: subscribed.append(True)
        office.on_message = lambda _client, _data, message: self.heard.append(message)
        office.reconnect_delay_set(0.05, 0.05)
        office.connect_async("127.0.0.1", self.plain_port)
        office.loop_start()
        wait_for(lambda: subscribed)

    def stop(self, kill=False):
        if self._process:
            if kill:
                self._process.kill()
            self._office.disconnect()
            self._office.loop_stop()
            self._process.terminate()
            self._process.wait()
            self._process = None

    def __str__(self):
        if not self._process:
            return "mosquitto: not started"
        topics = [message.topic for message in self.heard]
        office = f"connected: {self._office.is_connected()}, last heard: {topics[-10:]}"
        return f"mosquitto: exit status {self._process.poll()}\noffice: {office}"

    def on(self, topic):
        return [json.loads(m.payload) for m in self.heard if m.topic == f"truckagent/t1/{topic}"]

    def send(self, topic, payload, retain=False):
        self._office.publish(f"truckagent/t1/{topic}", payload, 1, retain).wait_for_publish(30)
