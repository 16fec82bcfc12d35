"""Draw `docs/report.png`: the overview of a small simulated fleet's report, beside the page of one flight.

python -m benchmarks.speed.report_picture
"""

from collections.abc import Iterator
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.paths import DOCS
from benchmarks.speed.report import browser_page, wait_for_charts, write_flight, write_report
from cellgauge import Log, Pack, simulate_flight

HEIGHT_PX = 1160


def small_fleet() -> Iterator[tuple[str, Log]]:
    """Yield the file names and the logs of three packs with six flights each.

    The red pack has a fading cell. One flight of the blue pack starts half charged. In one flight of the green pack a
    connector fails.
    """
    for number in range(6):
        for name, third_cell_share in (("red", 0.95 - 0.06 * number), ("blue", 1.0), ("green", 0.98)):
            pack = Pack(cell_shares=(1, 0.99, third_cell_share, 1), diffusion_s=20, heating_k_per_w=3)
            is_half_charged = name == "blue" and number == 3
            log = simulate_flight(
                pack,
                rate_hz=2,
                initial_soc=0.55 if is_half_charged else 1.0,
                final_soc=0.1 if is_half_charged else 0.28,
                hover_c=4.4,
                cutoff_v=3.3,
                seed=len(name) + 7 * number,
            ).log
            if name == "green" and number == 4:
                connector_v = 0.05 * log.current_a * (log.time_s > 200)
                log = replace(log, voltage_v=log.voltage_v - connector_v, cell_voltages_v=None)
            yield f"{name}/{name}_{number + 1}.csv", log


def main() -> None:
    """Score the fleet, photograph two pages of its report, and save them side by side."""
    with browser_page() as page:
        for day, (name, log) in enumerate(small_fleet()):
            write_flight(log, name, day)
        report = write_report()
        page.set_viewport_size({"width": 1260, "height": HEIGHT_PX})
        page.goto(report.as_uri())
        page.screenshot(path="overview.png")
        page.set_viewport_size({"width": 740, "height": HEIGHT_PX})
        page.get_by_role("link", name="red_6").first.click()
        wait_for_charts(page)
        page.screenshot(path="flight.png")
        overview, flight = (plt.imread(path)[..., :3] for path in ("overview.png", "flight.png"))
    divider = np.full((HEIGHT_PX, 2, 3), 0.8)
    plt.imsave(DOCS / "report.png", np.hstack([overview, divider, flight]))


if __name__ == "__main__":
    main()
