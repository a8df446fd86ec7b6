"""Fit the galaxy and Old Faithful data: `python examples/demo.py FOLDER` writes the plots there."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import credens as cr

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "demo-output")
folder.mkdir(parents=True, exist_ok=True)
plt.switch_backend("agg")


def save(name: str) -> None:
    plt.savefig(folder / f"{name}.png", dpi=110)
    print(f"  wrote {folder / name}.png\n")


galaxy = cr.density(cr.datasets.load("galaxy")["velocity"])
print(galaxy)
print(f"  P(three or more modes) = {(galaxy.functional('n_modes') >= 3).mean():.2f}")
galaxy.plot().set_xlabel("velocity (km/s)")
save("galaxy")

faithful = cr.datasets.load("faithful")
geyser = cr.density(faithful)
print(geyser)
geyser.plot().set(xlabel="eruption (minutes)", ylabel="waiting (minutes)")
save("faithful")

short = faithful["eruptions"] < 3
groups = {"short eruptions": faithful[short], "long eruptions": faithful[~short]}
print("Waiting times, by the length of the eruption")
cr.violin({name: cr.density(group["waiting"]) for name, group in groups.items()})
save("violin")
