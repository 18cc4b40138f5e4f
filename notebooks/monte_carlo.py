# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A Monte Carlo study
#
# An AR(1) coefficient rises from 0.3 halfway through 250 points. How far must it rise to be found?
# We compare the segmentation with a 5% test, on the same replicates.

# %%
import matplotlib.pyplot as plt

import jaxseg as js
from jaxseg.simulate import ARMA, Design

rises = [0.0, 0.2, 0.4, 0.6]
designs = {str(rise): Design([ARMA(0.3), ARMA(0.3 + rise)], [125], 250) for rise in rises}
designs["0.0"] = Design(ARMA(0.3), n=250)


def five_percent_test(y):
    return {"detected": js.change_test(y, order=1, trim=0.15, method="limit").pvalue < 0.05}


study = js.study(designs, {"segment": js.AR(), "test": five_percent_test}, reps=128, level=0.9)
table = study.to_frame()
print(table.head(8))

# %% [markdown]
# The table is tidy, and has a Monte Carlo standard error for every mean. The criterion is the more
# cautious: it raises almost no false alarm, and needs a larger change.

# %%
detected = table[table["metric"] == "detected"]
figure, ax = plt.subplots(layout="constrained")
for method, rows in detected.groupby("method"):
    ax.errorbar(rises, rows["mean"], 2 * rows["stderr"], marker="o", capsize=3, label=method)
ax.set(xlabel="rise in the coefficient", ylabel="share detected")
legend = ax.legend()

# %% [markdown]
# `level=0.9` also measured the intervals, where the count was right.

# %%
print(table[table["metric"].isin(["coverage", "width"]) & (table["design"] == "0.6")])

# %%
power = detected.set_index(["method", "design"])["mean"]
assert power["segment", "0.0"] < 0.05
assert power["test", "0.6"] > 0.9
assert power["segment", "0.2"] < power["segment", "0.4"] < power["segment", "0.6"]
