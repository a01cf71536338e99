"""Times `import_market` on 100,000 invented rows, beside a bare parse that only splits the rankings.

python benchmarks/importing.py
"""

import csv
import tempfile
import time
from pathlib import Path

import numpy as np
import openpyxl

import semgym


def rows(count, kinds):
    rng = np.random.default_rng(0)
    chosen = rng.random((kinds, 40)).argsort(1)[:, :5].tolist()
    rankings = ["Home {} = Home {} > Home {} > Home {} > Home {}".format(*each) for each in chosen]
    return [("child", "preferences"), *((f"c{i}", rankings[i % kinds]) for i in range(count))]


def write_csv(path, table):
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows(table)


def write_xlsx(path, table):
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet()
    for row in table:
        page.append(row)
    book.save(path)


def bare_parse(path):
    with open(path, newline="") as file:
        for _, ranking in csv.reader(file):
            [tied.split("=") for tied in ranking.split(">")]


def refuse(path):
    try:
        semgym.import_market(path)
    except semgym.TooLargeError:
        return
    raise AssertionError("the file should have too many types")


def seconds(work, path):
    times = []
    for _ in range(3):
        began = time.process_time()
        work(path)
        times.append(time.process_time() - began)
    return min(times)


def main():
    with tempfile.TemporaryDirectory() as folder:
        text, workbook = Path(folder, "rows.csv"), Path(folder, "rows.xlsx")
        for kinds in (1000, 100_000):
            write_csv(text, rows(100_000, kinds))
            write_xlsx(workbook, rows(100_000, kinds))
            bare, ours = seconds(bare_parse, text), seconds(semgym.import_market, text)
            print(
                f"{kinds:,} rankings: CSV {ours:.2f} s, {ours / bare:.1f} times the bare parse's {bare:.2f} s;", end=" "
            )
            print(f"xlsx {seconds(semgym.import_market, workbook):.2f} s")
        write_csv(text, rows(500_000, 500_000))
        print(f"500,000 rankings are refused in {seconds(refuse, text):.2f} s")


if __name__ == "__main__":
    main()
