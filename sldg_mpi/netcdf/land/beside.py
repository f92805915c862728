"""The land mask that a model writes beside its velocity."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from xarray import DataArray, Dataset

from sldg_mpi.netcdf.file import attribute, toml_key
from sldg_mpi.netcdf.selection import literals

_NAMES = ("mask_rho", "tmask", "tmaskutil", "wet", "KMT", "kmt")
"""Of ROMS and CROCO, NEMO, MOM and POP. Each is at the cells' centres, and is 0 on land."""


class Beside(NamedTuple):
    """A variable that is 0 on land."""

    file: Path
    name: str
    select: dict[str, str]

    def written(self) -> str:
        """As the value of `mesh.land`."""
        chosen = ", ".join(f"{toml_key(name)} = {value}" for name, value in self.select.items())
        select = f", select = {{ {chosen} }}" if chosen else ""
        return f'{{ file = "{self.file}", variable = "{self.name}"{select} }}'


def mask_in(
    file: Path, dataset: Dataset, velocity: DataArray, fixed: Mapping[str, int]
) -> Beside | None:
    """One with levels is taken at the velocity's level."""
    labelled = [
        str(name)
        for name, one in dataset.variables.items()
        if "mask" in str(name) and one.attrs.get("option_0") == "land"
    ]
    levels = {velocity.sizes[name]: index for name, index in fixed.items()}
    for name in (*_NAMES, *(name for name in labelled if name[-2:] not in ("_u", "_v", "si"))):
        if name in dataset.variables and (mask := dataset[name]).ndim > 1:
            if attribute(mask, "option_0") not in ("", "land"):
                continue
            select = {
                str(one): literals(dataset[one])[levels.get(mask.sizes[one], 0)]
                for one in mask.dims[:-2]
                if mask.sizes[one] > 1
            }
            return Beside(file, name, select)
    return None
