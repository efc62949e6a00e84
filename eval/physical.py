"""Blocking on the scenarios with a physical layer, under both loadings, and GSNR along C+L.

Points that are in --out already are not run again.
"""

import common

import jaxeon
from jaxeon.plots.figure import COLOURS, MARKERS, figure
from jaxeon.plots.quality import plot_gsnr
from jaxeon.support.rounding import plus_minus
from jaxeon.support.statistics import mean_interval

SCENARIOS = ("gn-nsfnet", "gn-nsfnet-cl", "gn-nsfnet-7core")


def main() -> None:
    parser = common.parser(__doc__, "physical")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    channels = [(first, 4) for first in (*range(0, 360, 5), *range(400, 760, 5))]
    plot_gsnr([80] * 10, channels, args.out / "gsnr.png", start_thz=186, raman=True)

    size = {"replicas": 6, "requests": 20_000, "warmup": 15_000, "seed": 1}
    if args.quick:
        size = {"replicas": 2, "requests": 300, "warmup": 600}
    names, rows = SCENARIOS[: 1 if args.quick else None], []
    with figure(args.out / "blocking.png", 9, 3) as drawing:
        for name, axes in zip(names, drawing.subplots(1, 3, sharey=True), strict=False):
            vary, out = {"loading": ["full", "live"]}, args.out / f"{name}.json"
            report = jaxeon.evaluate(name, "ksp-ff", vary=vary, out=out, resume=True, **size)
            full, live = report.by_policy().values()
            for curve, colour, marker in zip((full, live), COLOURS, MARKERS, strict=False):
                points = [(r.load, r.blocking or float("nan"), r.blocking_ci) for r in curve]
                label = curve[0].varied["loading"]
                axes.errorbar(*zip(*points, strict=True), color=colour, marker=marker, label=label)
            axes.set(title=name, xlabel="Load, Erlang", yscale="log", ylim=(1e-4, 0.2))
            axes.grid()
            for one, other in zip(full, live, strict=True):
                pairs = zip(one.replica_blocking, other.replica_blocking, strict=True)
                change, spread = mean_interval([100 * (b - a) for a, b in pairs])
                assert one.physical and other.physical
                rows.append(
                    [
                        *(f"`{name}`", f"{one.load:g}", common.percent(one), common.percent(other)),
                        plus_minus(change, spread, 2, "+"),
                        f"{100 * other.physical.quality_blocking:.2f}",
                        f"{other.physical.carried_tbps:.0f}",
                    ]
                )
        drawing.axes[0].set_ylabel("Blocking of ksp-ff")
        drawing.axes[0].legend()
    header = ["Scenario", "Erlang", "`full`", "`live`", "Difference", "`live`, for quality", "Tb/s"]
    common.table(args.out / "blocking.md", header, rows)


if __name__ == "__main__":
    main()
