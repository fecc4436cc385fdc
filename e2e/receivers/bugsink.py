"""Bugsink, a server for Sentry's protocol: starting it, and reading its issues back."""

import json
import subprocess
from typing import Any

from servers import CACHE, Servers, free_port, listens, until

PROGRAMS = CACHE / "venv-bugsink/bin"

ISSUES = """
import json
from issues.models import Issue
def summary(issue):
    tags = sorted(f"{tag.value.key.key}={tag.value.value}" for tag in issue.tags.all())
    events = [event.get_parsed_data() for event in issue.event_set.all()]
    return {"type": issue.calculated_type, "tags": tags, "events": events}
print(json.dumps([summary(issue) for issue in Issue.objects.filter(project__name=NAME)]))
"""


class Bugsink:
    def __init__(self, servers: Servers) -> None:
        self.folder = servers.folder
        port = free_port()
        self.run("bugsink-create-conf", "--template=local", f"--port={port}")
        with (self.folder / "bugsink_conf.py").open("a") as settings:
            settings.write(f'\nBUGSINK.update(PHONEHOME=False, VALIDATE_ON_DIGEST="strict", BASE_URL="http://127.0.0.1:{port}")\n')
        self.run("bugsink-manage", "migrate")
        servers.spawn("bugsink", [str(PROGRAMS / "bugsink-manage"), "runserver", f"127.0.0.1:{port}", "--noreload"], {})
        until("Bugsink", lambda: listens(port))

    def run(self, program: str, *arguments: str) -> str:
        command = [str(PROGRAMS / program), *arguments]
        done = subprocess.run(command, env={"HOME": str(self.folder)}, cwd=self.folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def shell(self, code: str) -> str:
        """The last line that `code` prints."""
        return self.run("bugsink-manage", "shell", "-c", f"exec({code!r}, {{}})").splitlines()[-1]

    def new_project(self, name: str) -> str:
        """Its DSN."""
        return self.shell(f"from projects.models import Project\nprint(Project.objects.create(name={name!r}).dsn)")

    def issues(self, project: str) -> list[dict[str, Any]]:
        return list(json.loads(self.shell(f"NAME = {project!r}\n{ISSUES}")))
