"""End a job or its fit when the process that started it is killed, so that none is left behind."""

import os
import signal
import threading
import time

_LOOK_EVERY = 0.5  # seconds; how long an orphan goes on


def end_with(parent: int) -> None:
    """Send this process SIGTERM once the process `parent` is no longer its parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_LOOK_EVERY)
        signal.pthread_kill(main_thread, signal.SIGTERM)

    main_thread = threading.get_ident()
    threading.Thread(target=watch, daemon=True).start()
