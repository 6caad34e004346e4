import http.client
import json
import re
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import pytest


class Monitor:
    """A client of the monitor that a command announces."""

    def __init__(self, run):
        self.run = run.wait_for("the monitor is at")
        self.address = re.search(r"the monitor is at (\S+)", run.out)[1]
        self.port, self.path = urlsplit(self.address).port, urlsplit(self.address).path

    def request(self, path, method="GET", **options):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            connection.request(method, path, **options)
            response = connection.getresponse()
            return response.status, response.read(), response.headers

    def get(self, route):
        return json.loads(self.request(self.path + route)[1])

    def process(self):
        (found,) = [each for each in self.run.survivors() if "neuroflow.monitor" in each.cmdline()]
        return found


@pytest.fixture
def monitor_of():
    return Monitor


@pytest.fixture
def ailing():
    return {"type": f"{Path(__file__).with_name('ailing_nodes.py')}:Ailing"}
