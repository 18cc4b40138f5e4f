// `_fit` of _families/autoregression/pieces.py, for one series.
#pragma once

#include "least_squares.h"
#include "series.h"

namespace jaxseg {

// `given` holds the local variances, and `number` the log of the span.
inline void fit_pieces(const Series& series, const Limits& limits) {
  constexpr double kTwoPiE = 17.079468445347132;
  const int order = limits.max_order, side = limits.side();
  const int highest = limits.highest, most_stated = limits.most_stated;
  double gram[kMostCells], factor[kMostCells], lifts[kMostVariables], rss[2 * kMostVariables];
  for (std::int64_t segment = 0; segment < series.segments(); ++segment) {
    const std::int64_t start = series.start(segment), stop = series.start(segment + 1);
    const std::int64_t size = stop - start, room = (size - limits.min_size) / limits.rows_a_parameter;
    const double price = *series.prices[start], local = *series.given[(start + stop) / 2];
    const int most = std::clamp<std::int64_t>(room, 0, std::min(most_stated, highest));
    struct {
      double cost = kInfinity, variance = 0;
      int order = 0, sloped = 0, stated = -1;
    } best;
    series.products(order, start + (price < kInfinity) * most, stop, gram);
    for (int stated = (price < kInfinity) * most; stated >= 0; --stated) {
      const double energy = gram[side * side - 1];
      for (int i = 0; i < side; ++i) {
        lifts[i] = limits.lift(!i ? 0 : gram[i * side + i] + (i != side - 2) * energy);
      }
      factorise(gram, lifts, side, factor), residual_squares(factor, side, rss);
      if (best.stated < 0) best.stated = stated, best.variance = std::max(rss[0] / size, local);
      for (int kind = 0; kind < 2 * highest + 2; ++kind) {
        const int p = kind / 2, sloped = kind % 2, slopes = p + sloped;
        const int needed = limits.rows_a_parameter * (limits.must_trend ? p : slopes);
        const bool may_run_on = !stated && !limits.must_start_afresh;
        if (size < limits.min_size + needed || (limits.must_trend && !sloped)) continue;
        if (std::min(p, most_stated) != stated && !may_run_on) continue;
        const double floor = size < limits.settled + 2 * slopes ? local : series.floor;
        const double variance = std::max(rss[kind] / size, floor);
        double cost = size / 2.0 * std::log(kTwoPiE * variance);
        cost += std::log(std::max(p, 1)) + (sloped ? limits.trend_nats : 0);
        cost += (slopes / 2.0 + 1) * limits.log_length(size);
        if (stated) cost += stated * std::max(price, series.number - cost / size);
        if (cost < best.cost) best = {cost, variance, p, sloped, stated};
      }
      if (best.stated == stated) {
        filter_of(factor, side, best.order, best.sloped, series.estimates[segment]);
      }
      if (stated) {
        add_products(series.rows(), series.weights[0], order, start + stated - 1, start + stated, gram);
      }
    }
    series.finish(segment, best.order, best.sloped, best.stated, best.variance, best.cost);
  }
}

}  // namespace jaxseg
