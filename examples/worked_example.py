"""From a loss file to reserves, a forecast and a saved fit: `python worked_example.py [FOLDER]`."""

import sys
from pathlib import Path

import lossbench

DATA = Path(__file__).with_name("workers_comp.csv")


def main(folder: Path) -> None:
    book = lossbench.read_book(DATA, lossbench.ReadOptions(units=1000))

    # Workers' compensation is still being paid after ten years, so the tail matters.
    for tail in ("none", "bondy"):
        reserves = lossbench.reserve(book, model="mack", tail=tail)
        total = reserves.table.filter(origin="total").row(0, named=True)
        print(f"Tail {tail}: reserve {total['reserve']:,.0f}, 99.5% quantile {total['q99_5']:,.0f}")
    reserves.write(folder / "reserve")

    # The file's last row gives 1998 a premium and no losses, which makes it the year to forecast.
    forecast = lossbench.forecast(book, model="cape_cod", tail="bondy")
    print(f"Loss ratio of 1998: {forecast.table['loss_ratio'][0]:.1%}")
    forecast.write(folder / "forecast")

    fit = lossbench.Mack(seed=1).fit(book.triangles[0])
    lossbench.save_fit(fit, folder / "mack.npz")
    factors = lossbench.load_fit(folder / "mack.npz").parameters["factors"]
    print(f"First factor, from the saved fit: {factors[0]:.3f}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out"))
