"""Serving the page to this computer alone, from a thread with a loop of its own."""

import asyncio
import errno
import logging
import os
import re
import socket
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self
from weakref import WeakSet

from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.iostream import IOStream
from tornado.web import ErrorHandler

from modelc.arguments import whole_number
from modelc.errors import UsageError
from modelc.explorer.explored_model import ExploredModel
from modelc.explorer.page import Page

ADDRESS = "127.0.0.1"
_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")  # Any port, as a tunnel may change it.
_PATH = re.compile(r"/(ws|static/js/[\w.-]+)?")

# Closing a tab during a solve is no cause for a warning.
logging.getLogger("bokeh.server.views.ws").addFilter(
    lambda record: "connection was closed" not in record.getMessage()
)


def in_notebook() -> bool:
    return "ipykernel" in sys.modules


def is_ours(request: HTTPServerRequest) -> bool:
    """Whether a request comes from the page itself, or opens it in a tab or a notebook's frame.

    A foreign Host is a site whose name has been pointed at this address.
    """
    headers, host = request.headers, request.headers.get("Host", "").lower()
    foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    place = headers.get("Sec-Fetch-Dest")
    opens = place == "document" or (place == "iframe" and in_notebook())
    return bool(
        _HOST.fullmatch(host)
        and headers.get("Origin", f"http://{host}").lower() == f"http://{host}"
        and (opens or not foreign)
    )


class _Application(BokehTornado):
    """Opens a page for each visit, and keeps it in `pages` while its session lasts."""

    def __init__(self, subject: ExploredModel, pages: dict[Document, Page]) -> None:
        self._subject, self._pages = subject, pages
        super().__init__(
            {"/": self._open},
            extra_websocket_origins=[f"{ADDRESS}:*", "localhost:*"],
            include_headers=[],
            include_cookies=[],  # A notebook's cookies come here too, and would enter the page.
            unused_session_lifetime_milliseconds=120_000,  # For a slow browser to connect in.
        )

    def _open(self, document: Document) -> None:
        self._pages[document] = Page(self._subject, document)
        document.on_session_destroyed(lambda context: self._pages.pop(document).close())

    def client_lost(self, connection: Any) -> None:
        """A page that is closed or reloaded needs no more solves."""
        for document, page in self._pages.items():
            if document is getattr(connection._session, "document", None):
                page.close()
        super().client_lost(connection)

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        if is_ours(request) and _PATH.fullmatch(request.path):
            return super().find_handler(request, **options)
        status = 404 if is_ours(request) else 403
        return self.get_handler_delegate(request, ErrorHandler, {"status_code": status})

    def resources(self, absolute_url: Any = None) -> Resources:
        """Scripts come from this server, whatever Bokeh's settings say."""
        versioned = StaticHandler.append_version
        return Resources("server", root_url="/", path_versioner=versioned, log_level="warn")

    def log_request(self, handler: Any) -> None:
        """Keep the terminal and the notebook quiet."""


class _Listener(HTTPServer):
    """Keeps its `streams`, since tornado forgets those that become websockets."""

    def initialize(self, *arguments: Any, **options: Any) -> None:
        super().initialize(*arguments, **options)
        self.streams: WeakSet[IOStream] = WeakSet()

    def handle_stream(self, stream: IOStream, address: Any) -> None:
        self.streams.add(stream)
        super().handle_stream(stream, address)


class Explorer:
    """A page that is being served at `url`. In a `with` block, it closes at the end."""

    def __init__(self, subject: ExploredModel, port: int = 0) -> None:
        self._subject, self._pages = subject, dict[Document, Page]()
        listening = _listen(port)
        self.url = f"http://{ADDRESS}:{listening.getsockname()[1]}/"
        self._started: Future[None] = Future()
        self._closing: Future[None] = Future()
        self._closed = threading.Event()
        threading.Thread(
            target=self._run, args=[listening], name="modelc server", daemon=True
        ).start()
        self._started.result()

    def wait(self) -> None:
        """Serve until Ctrl-C, and then close. A script needs this, or it would end at once."""
        with suppress(KeyboardInterrupt):
            while not self._closed.wait(0.2):  # On Windows, Ctrl-C cannot end a wait.
                pass
        self.close()

    def close(self) -> None:
        """Stop serving, and abandon any solve."""
        self._closing.cancel()
        self._closed.wait(5)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}{', closed' if self._closed.is_set() else ''}>"

    def _rests(self, seconds: float) -> bool:
        return all(page.rests(seconds) for page in list(self._pages.values()))

    def _run(self, listening: socket.socket) -> None:
        try:
            asyncio.run(self._serve(listening))
        except Exception as error:
            if self._started.done():
                raise
            self._started.set_exception(error)
        finally:
            self._closed.set()

    async def _serve(self, listening: socket.socket) -> None:
        application = _Application(self._subject, self._pages)
        http = _Listener(application)
        listening.setblocking(False)
        http.add_socket(listening)
        server = BaseServer(IOLoop.current(), application, http)
        server.start()
        self._started.set_result(None)
        await asyncio.wait([asyncio.wrap_future(self._closing)])
        for page in self._pages.values():
            page.close()
        for stream in list(http.streams):
            stream.close()
        server.stop()
        await http.close_all_connections()
        if handling := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(handling, timeout=2)  # Cancelled, they would print tracebacks.


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((ADDRESS, whole_number(port, "The port", 0, 65535)))
    except OSError as error:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0)
        raise UsageError(
            f"Cannot listen on port {port}: {cause}. Choose another, or leave the port out to get "
            "a free one."
        ) from None
