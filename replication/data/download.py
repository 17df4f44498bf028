"""Download a file from its mirrors, with one limit on a whole run's waiting for the network."""

import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from replication.atomic import replacing

if TYPE_CHECKING:
    from requests import Response

#: All that a run may spend on silence and on pauses. Receiving a file's bytes costs none of it,
#: and a finished download restores it.
PATIENCE_SECONDS = 27.0
#: One address may use this share of what is left, so that dead mirrors leave time for a live one:
#: silent addresses get about 11, 6, 4 and 4 seconds.
SHARE = 0.4
#: The least time in which it is worth asking an address.
LEAST_SECONDS = 4.0
#: Before the second, third and fourth tries, unless the server names a longer pause.
PAUSES_SECONDS = (0.5, 1.0, 2.0)

_BUSY = re.compile(r"408|429|5\d\d")


class _Failure(Exception):
    def __init__(self, reason: str, retry_in: float | None = None) -> None:
        super().__init__(reason)
        self.retry_in = retry_in  #: None if asking again would not help


class Downloader:
    """A run's downloads. They share the patience, and no file that failed is asked for again."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self.patience = PATIENCE_SECONDS
        self.failed: set[tuple[str, ...]] = set()
        #: Until when each host has asked to be left alone. That covers all its mirrors and files.
        self.busy_until: dict[str, float] = {}

    def fetch(
        self, mirrors: tuple[str, ...], target: Path, is_right: Callable[[Path], bool]
    ) -> bool:
        """Whether `target` was written. Every mirror is tried once before any is tried twice."""
        if not mirrors or mirrors in self.failed:
            return False
        queue = [(0.0, 0, position, url) for position, url in enumerate(mirrors)]
        while queue and self.patience >= LEAST_SECONDS / 2:
            queue.sort(key=lambda entry: (self._due(entry[0], entry[3]), *entry[1:]))
            due, tries, position, url = queue.pop(0)
            if not self._pause(self._due(due, url) - time.monotonic(), url):
                continue
            self.say(f"Downloading {target.name} from {url}")
            try:
                with replacing(target) as partial:
                    partial.touch()  # a folder that cannot be written is no fault of a mirror
                    self._transfer(url, partial, is_right)
            except _Failure as failure:
                self.say(f"That download failed: {failure}.")
                if failure.retry_in is not None and tries < len(PAUSES_SECONDS):
                    pause = max(failure.retry_in, PAUSES_SECONDS[tries])
                    queue.append((time.monotonic() + pause, tries + 1, position, url))
            except OSError as error:
                self.say(
                    f"{target} cannot be written ({error.strerror}). Choose another folder with "
                    "--data-dir."
                )
                break
            else:
                self.patience = PATIENCE_SECONDS
                return True
        else:
            if self.patience < LEAST_SECONDS / 2:
                self.say(f"Giving up on {target.name}: the network does not answer.")
        self.failed.add(mirrors)
        return False

    def _due(self, planned: float, url: str) -> float:
        return max(planned, self.busy_until.get(urlsplit(url).netloc, 0))

    def _pause(self, seconds: float, url: str) -> bool:
        if seconds <= 0:
            return True
        if seconds > self.patience - LEAST_SECONDS:
            self.say(f"The wait of {seconds:.0f} s is too long, so this address is skipped: {url}")
            return False
        if seconds >= 1:
            self.say(f"Trying again in {seconds:.0f} s.")
        time.sleep(seconds)
        self.patience -= seconds
        return True

    def _transfer(self, url: str, partial: Path, is_right: Callable[[Path], bool]) -> None:
        asked = time.monotonic()
        # Once bytes flow the network is known to work, so a gap may be as long as the first wait.
        gap = min(self.patience, SHARE * PATIENCE_SECONDS)
        wait = min(self.patience, max(SHARE * self.patience, LEAST_SECONDS))
        try:
            response = _ask(url, wait, gap)
        finally:
            self.patience -= time.monotonic() - asked
        with response:
            if response.status_code != 200:
                busy = _BUSY.fullmatch(str(response.status_code))
                retry_in = _seconds(response.headers.get("Retry-After", "")) if busy else None
                if retry_in or response.status_code == 429:
                    pause = max(retry_in or 0, PAUSES_SECONDS[0])
                    self.busy_until[urlsplit(url).netloc] = time.monotonic() + pause
                raise _Failure(f"the server answered {response.status_code}", retry_in)
            self._receive(response, partial, gap)
            if not is_right(partial):
                # Without a stated length, a transfer that was cut looks like a whole one.
                whole = response.headers.get("Content-Length") == str(response.raw.tell())
                raise _Failure(
                    "the downloaded file does not have the expected hash", None if whole else 0
                )

    def _receive(self, response: "Response", partial: Path, gap: float) -> None:
        import requests
        from tqdm import tqdm

        length = response.headers.get("Content-Length", "")
        total = int(length) if length.isdecimal() else None
        bar = tqdm(total=total, unit="B", unit_scale=True, leave=False, disable=None)
        try:
            with bar, partial.open("wb") as file:
                for piece in response.iter_content(1 << 14):
                    bar.update(file.write(piece))
        except requests.RequestException as error:
            if not isinstance(_cause(error), TimeoutError):
                raise _Failure("the transfer was interrupted", 0) from error
            self.patience -= gap
            # A second stall would leave the other files no time.
            again = self.patience > PATIENCE_SECONDS / 2
            raise _Failure(f"no data arrived for {gap:.0f} s", 0 if again else None) from error


def _ask(url: str, wait: float, gap: float) -> "Response":
    """The response, up to the end of its headers, within `wait` seconds.

    A socket's timeout covers no look-up of a name, and starts again for each of a host's addresses
    and each redirection. So the request runs in a thread, which is abandoned if it is late.
    """
    import requests

    answer: Future[Response] = Future()

    def request() -> None:
        try:
            answer.set_result(requests.get(url, stream=True, timeout=gap))
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=request, daemon=True).start()
    try:
        return answer.result(wait)
    except (OSError, ValueError) as error:  # the errors of requests are OSErrors
        cause = _cause(error)
        if isinstance(cause, TimeoutError):
            raise _Failure(f"there was no answer in {wait:.0f} s") from error
        reason = getattr(cause, "strerror", None) or str(cause)
        broken = isinstance(cause, ConnectionResetError | ConnectionAbortedError | BrokenPipeError)
        busy_proxy = re.match(rf"Tunnel connection failed: ({_BUSY.pattern})", reason)
        raise _Failure(reason.rstrip("."), 0 if broken or busy_proxy else None) from error


def _cause(error: BaseException) -> BaseException:
    """The system's own error, which requests and urllib3 wrap several times."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return error


def _seconds(retry_after: str) -> float:
    """Retry-After is a number of seconds or a date. Anything else asks for no pause."""
    if re.fullmatch(r"\d+(\.\d+)?", retry_after.strip()):
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        date = parsedate_to_datetime(retry_after)
        return (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    return 0
