"""Sends the journals' notices to people through Apprise: webhooks, e-mail, Teams, Slack, ntfy and more."""

import hashlib
import logging
import re
import threading
import time
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from services.journal import JournalError
from services.journal.notices import Notice
from services.live.site import LiveSite
from twin.errors import InputError

_LOOK_EVERY = 0.5  # s
_LEAST_PAUSE = 60.0  # s between two messages about a site; what happens meanwhile is sent together
_FIRST_RETRY, _LONGEST_RETRY = 2.0, 300.0  # s
_MOST_TOLD, _MOST_TAKEN = 10, 1000  # notices in one message, and with those that it only counts
_RECENT_NOTE = 3600.0  # s
_MENTION = re.compile(r"(?<=@)(?=(?:all|everyone|here|channel)\b)|(?<=<)(?=[!@#])")


class Target:
    """One URL. It may hold a secret anywhere, so it goes by its number and scheme, and in the journal by its hash."""

    def __init__(self, number: int, url: str) -> None:
        import apprise  # it takes a second to load

        logging.getLogger("apprise").disabled = True  # it logs URLs, and the bodies of refusals
        asset = apprise.AppriseAsset(app_id="pipetwin", app_desc="pipetwin", async_mode=False, interpret_emojis=False)
        self._apprise: Any = apprise.Apprise(asset=asset)
        if not self._apprise.add(url):
            raise InputError(
                f"URL {number} of --notify is not one that Apprise takes. Give one such as jsons://host/path, "
                "ntfys://ntfy.sh/TOPIC or mailtos://user:password@host?to=ADDRESS."
            )
        self.name = f"URL {number} of --notify ({self._apprise[0].service_name})"
        self.key = hashlib.sha256(url.encode()).hexdigest()[:16]

    def send(self, title: str, body: str, is_alarm: bool) -> bool:
        """Apprise escapes the text for services that take HTML or Markdown. A chat's mentions are broken up here."""
        title, body = (_MENTION.sub("\u200b", text) for text in (title, body))
        kind = "warning" if is_alarm else "success"
        return bool(self._apprise.notify(body, title, kind, body_format="text", interpret_escapes=False))


class Notifier(threading.Thread):
    """A notice counts as sent only once the receiver has taken it, so a crash may repeat one and never loses one."""

    def __init__(self, sites: Sequence[LiveSite], target: Target, stopping: threading.Event) -> None:
        super().__init__(name="notify", daemon=True)
        self._sites, self._target, self._stopping = sites, target, stopping
        self._sent = {site.name: site.journal.notices.sent(target.key) for site in sites}
        self._due = dict.fromkeys(self._sent, 0.0)
        self._retry = dict.fromkeys(self._sent, 0.0)

    def run(self) -> None:
        while not self._stopping.wait(_LOOK_EVERY):
            for site in self._sites:
                try:
                    if time.monotonic() >= self._due[site.name] and not self._stopping.is_set():
                        self._send(site)
                except JournalError:  # the stage that writes reports it
                    self._due[site.name] = time.monotonic() + _LEAST_PAUSE

    def _send(self, site: LiveSite) -> None:
        name, target = site.name, self._target
        notices = site.journal.notices.after(self._sent[name], _MOST_TAKEN)
        if not notices:
            return
        if not target.send(*worded(site, notices), any(each.change in ("opened", "blind") for each in notices)):
            self._retry[name] = min(2 * self._retry[name] or _FIRST_RETRY, _LONGEST_RETRY)
            self._due[name] = time.monotonic() + self._retry[name]
            site.problems.report("notify", f"{target.name} has not taken a notification, which is tried again.")
            return
        if self._retry[name]:
            site.problems.clear("notify")
        self._sent[name], self._retry[name], self._due[name] = notices[-1].seq, 0.0, time.monotonic() + _LEAST_PAUSE
        site.journal.notices.mark_sent(target.key, notices[-1].seq)


def worded(site: LiveSite, notices: Sequence[Notice]) -> tuple[str, str]:
    """The title, which holds no user's text but the site's name, and the body."""
    told, last = notices[-_MOST_TOLD:], notices[-1]
    parts = [f"{len(notices) - len(told)} earlier changes are in the console."] * (len(notices) > len(told))
    for notice in told:
        when = datetime.fromtimestamp(notice.time, site.model.site.zone)
        parts.append(f"{when:%Y-%m-%d %H:%M:%S}: {_headline(notice)}. {notice.text}".strip())
    if notes := site.journal.notebook.notes(last.time - _RECENT_NOTE, last.time):
        parts.append(f"The last note: {notes[-1].text}")
    more = f", and {len(notices) - 1} more" * (len(notices) > 1)
    return f"{site.name}: {_headline(last)}{more}", "\n\n".join(parts)


def _headline(notice: Notice) -> str:
    own = {"blind": "the twin is blind", "seeing": "the twin judges readings again"}
    return own.get(notice.change) or f"{notice.kind.replace('_', ' ')} alert {notice.change}"
