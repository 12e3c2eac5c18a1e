"""Draws the README's picture: python benchmarks/headline.py CAMPAIGN > docs/booster.svg"""

import sys

import pandas as pd

SCENARIOS = ("uncoupled", "simple", "mpc-perfect", "mpc-naive", "mpc-adaptive", "coordinated")
COLOURS = ("#9aa3ad",) * 4 + ("#1769aa",) * 2
PANELS = (
    ("heat_peak_kw", "Heat peak, kW", "{:.0f}"),
    ("import_peak_kw", "Import peak, kW", "{:.0f}"),
    ("export_peak_kw", "Export peak, kW", "{:.0f}"),
    ("pv_self_consumption", "PV self-consumption", "{:.2f}"),
)

if __name__ == "__main__":
    summary = pd.read_csv(f"{sys.argv[1]}/summary.csv", index_col="scenario").loc[list(SCENARIOS)]
    print('<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 860 200" font-size="13"')
    print('font-family="sans-serif" fill="#222"><rect width="860" height="200" fill="#fff"/>')
    for row, name in enumerate(SCENARIOS):
        print(f'<text x="104" y="{53 + 26 * row}" text-anchor="end">{name}</text>')
    for column, (kpi, title, form) in enumerate(PANELS):
        x = 116 + 186 * column
        print(f'<text x="{x}" y="24" font-weight="bold">{title}</text>')
        for row, value in enumerate(summary[kpi]):
            y, width = 39 + 26 * row, round(135 * value / summary[kpi].max())
            print(f'<rect x="{x}" y="{y}" width="{width}" height="19" fill="{COLOURS[row]}"/>')
            print(f'<text x="{x + width + 5}" y="{y + 14}">{form.format(value)}</text>')
    print("</svg>")
