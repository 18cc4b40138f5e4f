// Nested least-squares fits from one Cholesky factor; see _families/least_squares.py.
//
// The variables are a constant, the lags, the time and the response, as in lagged.h.
#pragma once

#include <algorithm>
#include <cmath>

namespace jaxseg {

// The lower factor of `gram`, with `scale * lifts` on its diagonal. False if it has none.
inline bool try_to_factorise(const double* gram, const double* lifts, double scale, int side,
                             double* factor) {
  std::fill_n(factor, side * side, 0.0);
  for (int j = 0; j < side; ++j) {
    double* above = factor + j * side;
    double pivot = gram[j * side + j] + scale * lifts[j];
    for (int k = 0; k < j; ++k) pivot -= above[k] * above[k];
    if (!(pivot > 0)) return false;
    above[j] = std::sqrt(pivot);
    for (int i = j + 1; i < side; ++i) {
      double entry = gram[i * side + j];
      for (int k = 0; k < j; ++k) entry -= factor[i * side + k] * above[k];
      factor[i * side + j] = entry / above[j];
    }
  }
  return true;
}

// The search's sums are exact, and these can round by more than its ridge. So the ridge grows until
// it is enough.
inline void factorise(const double* gram, const double* lifts, int side, double* factor) {
  double scale = 1;
  while (!try_to_factorise(gram, lifts, scale, side, factor) && std::isfinite(scale)) scale *= 16;
}

// The residual sum of squares at each order, without a trend and then with one.
inline void residual_squares(const double* factor, int side, double* rss) {
  const double *time = factor + (side - 2) * side, *response = time + side;
  double spread = 0, cross = 0, squares = response[side - 1] * response[side - 1];
  for (int k = side - 2; k > 0; --k) {
    spread += time[k] * time[k], cross += time[k] * response[k];
    squares += response[k] * response[k];
    rss[2 * k - 2] = squares, rss[2 * k - 1] = squares - cross * cross / spread;
  }
}

// What turns the variables into the residuals of one of those fits.
inline void filter_of(const double* factor, int side, int order, bool sloped, double* filter) {
  const double *time = factor + (side - 2) * side, *response = time + side;
  double spread = 0, cross = 0;
  for (int k = order + 1; k < side - 1; ++k) {
    spread += time[k] * time[k], cross += time[k] * response[k];
  }
  std::fill_n(filter, side, 0.0);
  filter[side - 2] = sloped ? -cross / spread : 0, filter[side - 1] = 1;
  for (int j = order; j >= 0; --j) {
    double rest = 0;
    for (int i = j + 1; i < side; ++i) rest += filter[i] * factor[i * side + j];
    filter[j] = -rest / factor[j * side + j];
  }
}

}  // namespace jaxseg
