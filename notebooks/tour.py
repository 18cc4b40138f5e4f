# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A tour on real data
#
# ## The Nile
#
# Its yearly flow at Aswan fell at the end of the nineteenth century.

# %%
import numpy as np

import jaxseg as js

flow = js.examples.nile()
nile = js.segment(flow)
print(nile.summary())
figure = nile.plot()

# %% [markdown]
# How close did the other counts come? `excess` is in nats, and 2 or 3 would be a close call.

# %%
print(nile.by_count())
figure = nile.plot("criterion")

# %% [markdown]
# Only the level seems to change, so a model with common noise should agree. Gaps can be skipped,
# and the break keeps its date.

# %%
with_gaps = flow.mask(np.arange(len(flow)) % 10 == 3)
level = js.segment(with_gaps, js.MeanShift(), missing="skip")
print(level.dates.tolist(), level.shared)

# %% [markdown]
# ## US growth
#
# Here the mean hardly moves, and the variance falls: the Great Moderation. The test says so too,
# but only if the variance is among what may change.

# %%
growth = js.examples.us_gdp_growth()
moderation = js.segment(growth)
print(moderation.to_frame()[["first", "first_low", "first_high", "order", "sigma"]])
figure = moderation.plot()

# %%
tests = {change: js.change_test(growth, change=change) for change in ("coefficients", "all")}
for test in tests.values():
    print(test.summary())
figure = tests["all"].plot()

# %% [markdown]
# The fitted spectrum shows what changed, and the residuals whether the model is enough.

# %%
figure = moderation.plot("spectrum")
figure = moderation.plot("residuals")

# %%
assert nile.dates.tolist() == level.dates.tolist() == [1899]
assert moderation.dates.year.tolist() in ([1983], [1984])
assert tests["all"].pvalue < 0.05 < tests["coefficients"].pvalue
