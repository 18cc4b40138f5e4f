# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Thousands of series
#
# Two thousand simulated sensors report 250 readings each. A tenth of them become more persistent at
# reading 150, and one has failed.

# %%
import numpy as np

import jaxseg as js
from jaxseg.simulate import ARMA, Design

steady = Design(ARMA(0.2), n=250).sample(0, reps=1800)
changing = Design([ARMA(0.2), ARMA(0.9)], [150], 250).sample(1, reps=200)
sensors = np.concatenate([steady, changing])
sensors[7] = np.nan
has_changed = np.arange(len(sensors)) >= len(steady)

# %% [markdown]
# One call uses every core. A series that cannot be used gets a status, and leaves the others alone.

# %%
results = js.segment_batch(sensors)
flagged = results.n_breaks > 0
print(results.errors)
print(f"Flagged {flagged[has_changed].mean():.0%} of the sensors that changed,")
print(f"and {flagged[~has_changed].mean():.1%} of the others.")
figure = results.plot()

# %% [markdown]
# Any one of them is a full result.

# %%
figure = results[np.flatnonzero(flagged)[-1]].plot()

# %% [markdown]
# To bound the share of false alarms among those raised, test the series and control the false
# discovery rate. At this length and order the limit law will do, and it is quicker than the
# bootstrap.

# %%
tests = js.change_test_batch(sensors, order=1, trim=0.15, method="limit", fdr=0.05)
found = tests.discoveries
print(f"{found.sum()} discoveries, of which {(found & ~has_changed).sum()} are false")
print(tests.to_frame().nsmallest(5, "qvalue"))

# %%
assert list(results.errors) == [7]
assert flagged[has_changed].mean() > 0.8
assert flagged[~has_changed].mean() < 0.03
assert found[has_changed].mean() > 0.8
assert (~has_changed[found]).mean() < 0.1
