"""The owner of the results folder: it alone replaces or deletes the tables and the report.

Their names are fixed, so each product has a mark, named by its key, that says whose they are.
Everything under `store/` and `logs/` is kimapipe's once the folder holds a survey.
"""

import os
import shutil
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from kimapipe.errors import InputError
from kimapipe.survey import release_1, store
from kimapipe.survey.lock import Claim, HeldError, Lock
from kimapipe.survey.owned import OwnedFolder, refuse

REPORT_FOLDER = "report"
REPORT_FIGURES = "report/survey"
REPORT_PAGES = "report/targets"

_DRAWN = (".html", ".png", ".pdf", ".svg")  # the kinds of file that the report consists of
_LOGS = ("all", "plan", "gather", "population", "report")  # those whose names have no key
# What a command leaves under `store/` before the folder holds a survey.
_BEFORE_A_RUN = ("requests", "failures", "locks", "run.lock", "write.lock")


class Product(NamedTuple):
    """Files that are written together, and are stale together."""

    mark: str  # exists if the files are those of the present settings
    files: Sequence[str]  # like the mark, relative to the results folder


class ResultsFolder:
    """One results folder, which need not exist yet."""

    def __init__(self, path: Path) -> None:
        """Look at the folder `path`. Raises InputError if a later kimapipe wrote it."""
        self.path = path
        self.format_version: int | None = None  # of the survey that it holds
        if os.path.lexists(path / store.RUN):
            try:
                self.format_version = int(store.read_json(path / store.RUN)["format_version"])
            except (ValueError, LookupError, TypeError):
                if not (path / store.LISTING).parent.is_dir():
                    refuse([path / store.RUN])
                self.format_version = store.FORMAT_VERSION  # it is damaged, and a run replaces it
        if (self.format_version or 0) > store.FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer kimapipe; upgrade to read it")

    def files(self, folder: str = "") -> OwnedFolder:
        """The owner of the files in the results folder itself, or in a `folder` within it."""
        record = None if folder else self.path / store.WRITTEN
        if self.format_version == 1:
            return OwnedFolder(self.path / folder, record, release_1.wrote)
        return OwnedFolder(self.path / folder, record)

    def check(self, products: Iterable[Product], inputs: Iterable[str]) -> None:
        """Refuse by name if making the `products` would replace a user's file, or an input."""
        names = [name for product in products for name in product.files]
        if any(name.startswith(f"{REPORT_FOLDER}/") for name in names):
            for folder in (REPORT_FIGURES, *self._pages()):
                found = (self.path / folder).glob("*")
                names += [f"{folder}/{each.name}" for each in found if each.suffix in _DRAWN]
        own_names, paths = {Path(name).name for name in names}, {self.path / n for n in names}
        for name in inputs:
            if name.rpartition(os.sep)[2] in own_names and Path(name).resolve() in paths:
                raise InputError(
                    f"{name} is an input, and a result would replace it; rename it, or choose "
                    "another folder for the results"
                )
        foreign = [path for name in names for path in self._owner(name).foreign([Path(name).name])]
        if self.format_version is None:
            foreign += filter(Path.exists, (self.path / f"logs/{name}.log" for name in _LOGS))
            foreign += (p for p in self.path.glob("store/*") if not _precedes_a_run(p))
        refuse(foreign)

    def request(self, product: Product, renew: bool) -> str:
        """A file that is newer than a `product` whenever that is stale, for its rule's input.

        Snakemake does not make a missing input for an output that exists, but it heeds a newer one.
        Without `renew` the file is only named.
        """
        name = store.WANTED.format(product=Path(product.mark).name)
        if renew and not all((self.path / each).exists() for each in (product.mark, name)):
            self.demand(product)
        return name

    def demand(self, product: Product) -> None:
        """Have a `product` made again, by renewing the file of its `request`."""
        store.write_text(self.path / self.request(product, renew=False), str(time.time_ns()))

    def claim(self, claim: Claim | None = None) -> Claim:
        """Lock the folder against other runs, under a `claim` or else for this process.

        Raises:
            InputError: If another run is working in it.
        """
        try:
            if claim is None:
                return Lock(self.path / store.RUN_LOCK, wait=False)
            claim.take(wait=False)
            return claim
        except HeldError as held:
            raise InputError(
                f"another run is working in {self.path}; wait for it, or choose another folder. "
                f"{held}"
            ) from None

    def withdraw(self, products: Sequence[Product], marks: Iterable[str], page_key: str) -> None:
        """Delete what other settings made, so that it is never taken for this run's.

        Args:
            products: Of the present settings.
            marks: Further marks that are current.
            page_key: That of the targets' pages which are current.
        """
        stale = [product for product in products if not (self.path / product.mark).exists()]
        current = {self.path / mark for mark in (*marks, *(product.mark for product in products))}
        for path in set(self.path.glob(store.FINISHED.format(run="*"))) - current:
            path.unlink()
        for page in map(self.files, self._pages()):
            if not page.is_complete(page_key):
                page.remove()
        for product in stale:
            if any(name.startswith(f"{REPORT_FOLDER}/") for name in product.files):
                self.files(
                    REPORT_FIGURES
                ).remove()  # first: those of format 1 are known by the page
                self.files(REPORT_FOLDER).remove()
            else:
                self.files().remove(product.files)

    def remove_pages(self, but: Iterable[str]) -> None:
        """Delete the targets' pages, `but` those in these folders."""
        for folder in set(self._pages()) - set(but):
            self.files(folder).remove()

    def tidy(self) -> None:
        """Delete what an earlier run left half written, and its records of progress and failure."""
        store.remove_partial_files(self.path)
        for pattern in (store.PROGRESS, store.FAILURE):
            shutil.rmtree((self.path / pattern).parent, ignore_errors=True)

    def _pages(self) -> list[str]:
        """The folders of the targets' pages."""
        return [f"{REPORT_PAGES}/{each.name}" for each in (self.path / REPORT_PAGES).glob("*/")]

    def _owner(self, name: str) -> OwnedFolder:
        """The folder that holds the file `name`."""
        return self.files(name.rpartition("/")[0])


def _precedes_a_run(path: Path) -> bool:
    """Whether a `path` in `store/` can be kimapipe's although no run has started there."""
    is_empty = path.is_dir() and not any(path.iterdir())  # Snakemake makes an output's folder
    return is_empty or path.name in _BEFORE_A_RUN or path.suffix == ".partial"
