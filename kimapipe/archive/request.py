"""One DataLink request, repeated until its reply is whole.

It is the request that astroquery makes. astroquery itself cannot tell a cut reply from an empty
one, hides the reply's headers, and follows neither proxies nor redirects.
"""

import html
import logging
import re
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import urljoin

from kimapipe.archive.settings import ArchiveSettings
from kimapipe.errors import InputError

if TYPE_CHECKING:
    from requests import Response, Session

T = TypeVar("T")

MAX_REDIRECTS = 10
MAX_WAIT_S = 3600.0  # a server that asks for longer is down, and the user should hear of it
MESSAGE_BYTES = 1 << 16  # of an error page, searched for its text

_PASSING = (408, 425, 429)  # the only 4xx statuses that another attempt can cure
_TIMEOUTS = (408, 504)  # statuses by which a server or its gateway says that it gave up
# The archive answers a faulty request with status 500, so only its words tell that from an outage.
_BAD_REQUEST = re.compile(
    r"(?i)\b(unknown|invalid|unsupported|unrecogni[sz]ed|missing|no such|too many)\W+"
    r"(value (of|for) )?"
    r"(retrieval|(data.)?release|data.structure|format|parameter|(source.)?ids?\b)"
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")  # characters that no text has
GZIP_START = b"\x1f\x8b"


class ArchiveError(InputError):
    """The archive gave no usable reply. What was downloaded before is kept."""


class TooSlow(Exception):
    """A request for several sources timed out, so it is to be made for fewer."""


class _Refusal(InputError):
    """A reply with an error status."""

    def __init__(self, reply: "Response") -> None:
        page = next(reply.iter_content(MESSAGE_BYTES), b"")
        self.status, message = reply.status_code, message_in(page) or reply.reason
        super().__init__(f"HTTP {self.status}: {message}")
        self.final = 400 <= self.status < 500 and self.status not in _PASSING
        self.final |= self.status == 500 and bool(_BAD_REQUEST.search(message))
        self.wait_s = _seconds(reply.headers.get("Retry-After", ""))


def fetch(
    form: dict[str, str], file: Path, settings: ArchiveSettings, check: Callable[[Path], T]
) -> T:
    """Save the reply to `form` as `file`, and return what `check` makes of it.

    An `InputError` from `check` counts as a failed attempt.

    Raises:
        TooSlow: In place of a further attempt, after a request for several sources timed out.
        ArchiveError: If no further attempt is allowed, or none could succeed.
    """
    import requests

    for attempt in range(1, settings.retries + 2):
        wait_s, final = settings.backoff_s * 2 ** (attempt - 1), False
        try:
            with requests.Session() as session, _answer(session, form, settings) as reply:
                _save(reply, file)
            return check(file)
        except (requests.RequestException, InputError) as error:
            problem = _one_line(str(error))[:500] or type(error).__name__
            can_halve = _has_timed_out(error) and "," in form["ID"]
            if isinstance(error, _Refusal):
                wait_s, final = max(wait_s, error.wait_s), error.final
                if error.wait_s > MAX_WAIT_S:
                    problem, final = f"{problem}; it asks for a wait of {error.wait_s:.0f} s", True
        if final or attempt > settings.retries:
            break
        if can_halve:
            raise TooSlow
        message = "The archive request failed (%s); trying again in %g s."
        logging.getLogger(__name__).warning(message, problem, wait_s)
        sleep(wait_s)
    raise ArchiveError(
        f"{settings.url}: {attempt} request{'s' * (attempt > 1)} for the sources from "
        f"{form['ID'].partition(',')[0]} on failed ({problem}). Earlier downloads are kept: run "
        "again later, or check archive.release, archive.data_structure and archive.ids_per_call. "
        "Data that need a login cannot be fetched"
    )


def _has_timed_out(error: Exception) -> bool:
    """Whether an `error` says that the server took the request, and then was too slow."""
    from urllib3.exceptions import ReadTimeoutError

    if isinstance(error, _Refusal):
        return error.status in _TIMEOUTS and error.wait_s <= 0
    return any(isinstance(cause, ReadTimeoutError) for cause in error.args)


def _answer(session: "Session", form: dict[str, str], settings: ArchiveSettings) -> "Response":
    """The reply to a `form`. Redirects are followed here, since `requests` would drop the form."""

    def send(url: str, with_form: bool) -> "Response":
        method, data = ("POST", form) if with_form else ("GET", None)
        return session.request(
            method, url, data=data, timeout=settings.timeout_s, stream=True, allow_redirects=False
        )

    with_form = True
    reply = send(urljoin(settings.url, "/data-server/data"), with_form)
    for _ in range(MAX_REDIRECTS):
        if not reply.is_redirect:
            break
        reply.close()
        url, status = urljoin(reply.url, reply.headers["Location"]), reply.status_code
        with_form &= status != 303
        reply = send(url, with_form)
        # 302 is used both for a service that has moved and for a result that is ready.
        if status == 302 and with_form and reply.status_code in (403, 405, 501):
            reply.close()
            reply = send(url, with_form := False)
    return reply


def _save(reply: "Response", file: Path) -> None:
    if reply.status_code not in (200, 204):
        raise _Refusal(reply)
    with file.open("wb") as saved:
        for piece in reply.iter_content(1 << 16):
            saved.write(piece)
        size = saved.tell()
    # An empty reply means that there are no data only if the server said where it ends.
    chunked = "chunked" in reply.headers.get("Transfer-Encoding", "").lower()
    if not (size or chunked or "Content-Length" in reply.headers or reply.status_code == 204):
        raise InputError("the connection closed before the reply's first byte")


def _seconds(retry_after: str) -> float:
    """The wait that a `retry_after` header asks for, as seconds or as a date."""
    from email.utils import parsedate_to_datetime

    if retry_after.strip().isdecimal():
        return float(retry_after)
    with suppress(ValueError):
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0.0


def message_in(page: bytes) -> str:
    """The words of an error page in HTML, XML or plain text, whatever its encoding."""
    if page.startswith(GZIP_START):
        with suppress(zlib.error):
            page = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(page, MESSAGE_BYTES)
    try:
        text = page.decode("utf-16" if page[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
    except UnicodeError:
        text = page.decode("cp1252", "replace")
    if _CONTROL.search(text):
        return "(binary data)"
    text = re.sub(r"(?is)<(style|script)\b.*?</\1>|<!\[CDATA\[|\]\]>", " ", text)
    return _one_line(html.unescape(re.sub(r"<[^<>]*>", " ", text)))[:300]


def _one_line(text: str) -> str:
    """A `text` on one line, without the characters that a terminal would act on."""
    return "".join(filter(str.isprintable, " ".join(text.split())))
