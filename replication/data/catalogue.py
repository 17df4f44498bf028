"""The data files that the studies can use, with their pinned addresses and hashes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    name: str
    mirrors: tuple[str, ...] = ()
    sha256: str | None = None
    git_blob: str | None = None  #: for a file known only by its hash in git
    original: bool = False  #: as its authors distribute it; the stored output used a copy

    @property
    def repository(self) -> str:
        """The GitHub repository of its first mirror, or nothing if it has none."""
        return "/".join(self.mirrors[0].split("/")[3:5]) if self.mirrors else ""


def _github(repository: str, commit: str, path: str) -> str:
    return f"https://raw.githubusercontent.com/{repository}/{commit}/{path.replace(' ', '%20')}"


NEW7080 = Source(
    "NEW7080.dta",
    (
        _github(
            "gsbDBI/ExperimentData",
            "97a11199ba559f01c7b3803a1493ffa08631732e",
            "IV Datasets/RawData/NEW7080.dta",
        ),
        _github(
            "thomaswiemann/ddml",
            "b479c34129270946679a1a7915ea730e7d66b015",
            "vignettes/articles/data/ak91.dta",
        ),
        _github(
            "jeremylhour/hdmetrics", "5052d6deac5c3e39e1fa818232fcd895429747ee", "data/NEW7080.dta"
        ),
    ),
    git_blob="156c077a22c138d8efa6a44b39fd12ffb6695793",
    original=True,
)
AK91 = Source(
    "AK91.rda",
    (_github("cran/tonymisc", "b1cfae7376f972ff25b9cda5be7f36f51bfa49d1", "data/AK91.rda"),),
    sha256="dc930d49962afb35d66d1e369ce2b1ebb54e482cd03220ed780635a284ee679b",
)
AK80 = Source(
    "ak80.rda",
    (_github("kolesarm/ManyIV", "0b82852cd2cbd6f48b0223be01443ef5443566b2", "data/ak80.rda"),),
    sha256="16696238436837e3d6a79a418e573f6120c22b1a61f89e1a243e0f58cda2e178",
)
PUMS80 = Source(
    "pums80.dta",
    (
        _github(
            "bmagalhaes/angrist-evans",
            "7f408cbca975c03a67b8f7b734b3479f5322d064",
            "data/pums80.dta",
        ),
    ),
    git_blob="ac42c95ec209fdee631b874fbc569e5d9afea39c",
    original=True,
)
PUMS80_WORKSPACE = Source(
    "ps2r100b10000n100.mat",
    (_github("EK-Seong/GMM", "9a790dfb597eb47c44bf267b64d215f9f2b66724", "ps2r100b10000n100.mat"),),
    sha256="cb61e215bbba25cd795d3c356bb6539939949fad5608a1e60edf0531dcdadd0b",
)
THORNTON = Source("Thornton HIV Testing Data.dta", original=True)
THORNTON_COPY = Source(
    "thornton_hiv.dta",
    (
        _github(
            "scunning1975/mixtape", "94242c3d870f84148352afa0535f698d9bf9da22", "thornton_hiv.dta"
        ),
    ),
    sha256="1e05f2cda26106ca979ad70319cae69c237f9fd3369e429d86a4ec5062afb949",
)

#: The files that gave the stored output.
COPIES = (AK91, AK80, PUMS80_WORKSPACE, THORNTON_COPY)
