"""Where the search begins: at the ``_ref`` values, or at an injection without noise."""

from collections.abc import Sequence

from pycbc.inject import InjectionSet

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.prior.nearest import nearest
from pycbc_relbin.prior.space import Space
from pycbc_relbin.tuning.problem import Problem, Start
from pycbc_relbin.waveforms.sequence import DEFAULTS


def starting_point(problem: Problem, injection_file: str | None) -> Start:
    space, options = problem.space, problem.options
    available = set(space.params(space.centre))
    given = {name: value for name, value in options.fiducial_params.items() if name in available}
    given = space.from_users_terms(given)
    masses = {parent for name in ("mass1", "mass2") for parent in space.parents(name)}
    if (
        options.noise_seed is not None
        and options.optimize_fiducial
        and injection_file
        and not given
    ):
        table = InjectionSet(injection_file).table
        injected = {
            n: float(table[n][0])
            for n in sorted(available & set(table.fieldnames))
            if space.parents(n)
        }
        if len(table) == 1 and all(
            space.effects[name] & set(injected) for name in {*masses, *space.parents("tc")}
        ):
            return Start({}, _cube(space, space.from_users_terms(injected)), trusted=True)
    if masses and not any(space.effects[parent] & set(given) for parent in masses):
        if not options.optimize_fiducial:
            raise InputError(
                "optimize-fiducial = false needs the masses: give mass1_ref and mass2_ref, or "
                "remove the option."
            )
        return Start(given, None)
    return Start(given, _cube(space, given))


def cubes_of(space: Space, points: Sequence[Params]) -> list[FloatArray]:
    """For points in the user's parameters, which may lack some."""
    return [nearest(space, space.from_users_terms(point), space.centre) for point in points]


def _cube(space: Space, given: Params) -> FloatArray:
    """What is not given is 0 if that is LAL's default and the prior allows it, else mid-prior."""
    usual = {
        name: 0.0
        for name in space.quantiles
        if name.startswith(("spin", "lambda", "dchi")) and name in DEFAULTS
    }
    return nearest(space, given, nearest(space, usual, space.centre))
