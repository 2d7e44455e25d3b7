"""What a batch is to do, as its folder's ``plan.json`` records it."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from pycbc_relbin.batch import layout
from pycbc_relbin.errors import InputError
from pycbc_relbin.store import files

Noise = Literal["summary", "full"]


@dataclass(frozen=True)
class Setup:
    """One config in the batch's folder: an event's, or the one that all injections share.

    ``bounds`` and ``notes`` are those that ``event`` chose. The first releases' plans lack them,
    so they make no other batch.
    """

    name: str  # safe in a path or a submit file
    label: str  # as the user wrote it
    digest: str  # of the config, whose paths hold the digests of its input files
    inputs: tuple[str, ...]
    bounds: dict[str, float] = field(default_factory=dict, compare=False)
    notes: list[str] = field(default_factory=list, compare=False)

    @property
    def config(self) -> Path:
        return layout.CONFIGS / f"{self.name}.ini"

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.config, *map(Path, self.inputs))


@dataclass(frozen=True)
class Campaign:
    count: int
    noise: Noise
    source: str  # "prior", or the digest of the user's injection file


@dataclass(frozen=True)
class Manifest:
    seed: int
    setups: tuple[Setup, ...]
    campaign: Campaign | None = None

    @property
    def names(self) -> list[str]:
        """The analyses. An injection is named by its row in the injection file."""
        if self.campaign:
            return [f"{index:05d}" for index in range(self.campaign.count)]
        return [setup.name for setup in self.setups]

    def setup(self, name: str) -> Setup:
        if self.campaign:
            return self.setups[0]
        return next(setup for setup in self.setups if setup.name == name)

    def label(self, name: str) -> str:
        return name if self.campaign else self.setup(name).label

    def conflict(self, earlier: "Manifest") -> str | None:
        """Why the results of ``earlier`` cannot serve this plan. Adding analyses is no conflict."""
        if (self.campaign is None) != (earlier.campaign is None):
            return "a campaign" if earlier.campaign else "events"
        if self.seed != earlier.seed:
            return f"a batch with --seed {earlier.seed}"
        if self.campaign and earlier.campaign:
            if self.campaign.noise != earlier.campaign.noise:
                return f"a campaign with --noise {earlier.campaign.noise}"
            if self.campaign.source != earlier.campaign.source:
                return "a campaign of other injections"
            if self.campaign.count < earlier.campaign.count:
                return f"a larger campaign, of {earlier.campaign.count} injections"
        for setup in earlier.setups:
            if setup.label not in (mine.label for mine in self.setups):
                return f"the event {setup.label!r}, which is not among those asked for"
            if setup not in self.setups:
                return f"work from a different config or input files (see {setup.config} there)"
        return None


def write_manifest(folder: Path, manifest: Manifest) -> None:
    files.write_json(folder / layout.MANIFEST, asdict(manifest))


def read_manifest(folder: Path) -> Manifest:
    path = folder / layout.MANIFEST
    try:
        content = files.read_json(path)
        setups = (Setup(**{**row, "inputs": tuple(row["inputs"])}) for row in content["setups"])
        campaign = Campaign(**content["campaign"]) if content["campaign"] else None
        return Manifest(content["seed"], tuple(setups), campaign)
    except FileNotFoundError:
        raise InputError(f"There is no {path}. Run this in a batch's --output-dir.") from None
    except (files.DamagedError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is truncated or damaged, and nothing was changed. Restore it from a copy, "
            "or choose another --output-dir."
        ) from error
