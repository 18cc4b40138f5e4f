# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Breaks in several channels, and in volatility
#
# ## A change that no channel shows alone
#
# Two simulated channels are white noise throughout. At 300 they become correlated.

# %%
import numpy as np
import pandas as pd

import jaxseg as js
from jaxseg.simulate import SV, VAR, Design

still = np.zeros((2, 2))
design = Design([VAR(still), VAR(still, [[1, 0.8], [0.8, 1]])], [300], 600)
pair = pd.DataFrame(np.asarray(design.sample(0)), columns=["north", "south"])
alone = js.segment_batch(pair, js.AR())
together = js.segment(pair, js.VAR())
print("Breaks in each channel alone:", alone.n_breaks)
print(together.summary())
figure = together.plot()

# %% [markdown]
# The CUSUM test of the covariance matrix needs no model of the channels.

# %%
cusum = js.covariance_test(pair)
print(cusum.summary())

# %% [markdown]
# ## Volatility that clusters
#
# These simulated returns have calm and wild spells throughout, and one lasting change of scale at
# 500. An autoregression takes the spells for breaks. To the SV model they are part of a segment.

# %%
returns = Design([SV(0.85, 0.7, scale) for scale in (1, 6)], [500], 1000).sample(0)
spells = js.segment(returns, js.AR())
figure = spells.plot(level=None)

# %%
lasting = js.segment(returns, js.SV())
print(lasting.summary())
figure = lasting.plot()

# %%
assert not alone.n_breaks.any()
assert js.metrics.f1([300], together, margin=30) == 1
assert cusum.pvalue < 0.01
assert js.metrics.f1([500], lasting, margin=50) == 1
assert spells.n_breaks > 3
