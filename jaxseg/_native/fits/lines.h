// `_fit` of _families/levels/lines.py and `_pooled` of _parts/shared_noise.py, for one series.
#pragma once

#include "least_squares.h"
#include "series.h"

namespace jaxseg {

// `given` holds the noise's coefficients, and `number` its variance.
inline void fit_lines(const Series& series, const Limits& limits) {
  const int order = series.given.size(0), side = limits.side();
  double whitener[kMostVariables] = {}, *whitened = series.residuals[0];
  for (int lag = 0; lag < order; ++lag) whitener[lag + 1] = -*series.given[lag];
  whitener[side - 1] = 1;
  for (std::int64_t segment = 0; segment < series.segments(); ++segment) {
    const std::int64_t start = series.start(segment), stop = series.start(segment + 1);
    apply_filter(series.rows(), whitener, limits.max_order, start, stop, whitened);
    const bool may_state = order > 0 && stop - start > order;
    const bool has_room = stop - start >= limits.min_size + limits.rows_a_parameter;
    const double half_log = limits.log_length(stop - start) / 2;
    struct {
      double cost = kInfinity, level = 0, slope = 0;
      int sloped = 0, stated = 0;
    } best;
    for (int fresh = may_state && limits.must_start_afresh; fresh <= may_state; ++fresh) {
      double sums[9] = {};
      add_products(whitened, series.weights[0], 0, start + fresh * order, stop, sums);
      const double weight = sums[0], time = sums[3], total = sums[6], energy = sums[8];
      const double mean = total / weight, lift = limits.lift(sums[4]);
      const double squares = energy - mean * total, cross = sums[7] - mean * time;
      const double slope = cross / std::max(sums[4] - time * time / weight + lift, lift);
      for (int sloped = limits.must_trend; sloped <= (limits.must_trend || has_room); ++sloped) {
        const double errors = std::max(squares - sloped * slope * cross, limits.lift(2 * energy));
        double cost = errors / (2 * series.number) + half_log;
        if (sloped) cost += half_log + limits.trend_nats;
        if (fresh) cost += *series.prices[start] * order;
        const double level = sloped ? (total - slope * time) / weight : mean;
        if (cost < best.cost) best = {cost, level, sloped * slope, sloped, fresh * order};
      }
    }
    double* filter = std::copy_n(whitener, side, series.estimates[segment]) - side;
    filter[0] = -best.level, filter[side - 2] = -best.slope;
    series.finish(segment, order, best.sloped, best.stated, series.number, best.cost);
  }
}

// The noise of the segments about their levels or lines. `counts` says which start afresh and which
// have a trend, unless `number` says that the trends are unknown. The first segment's estimates
// receive the noise's filter, variance and order.
inline void fit_pooled(const Series& series, const Limits& limits) {
  const int side = limits.side(), time = side - 2, last = side - 1;
  double gram[kMostCells], pooled[kMostCells] = {}, energy = 0, rows = 0;
  for (std::int64_t segment = 0; segment < series.segments(); ++segment) {
    const std::int64_t stop = series.start(segment + 1);
    const int skipped = series.counts[segment][2] ? limits.max_order : 0;
    const std::int64_t first = std::min(series.start(segment) + skipped, stop - 1);
    series.products(limits.max_order, first, stop, gram);
    const auto centred = [&](int i, int j) {
      return gram[std::max(i, j) * side + std::min(i, j)] - gram[i * side] * gram[j * side] / gram[0];
    };
    // The row keeps each variable's product with the time, then the time's spread and the weight.
    double* kept = series.estimates[segment];
    for (int i = 1; i < side; ++i) {
      kept[i] = centred(i, time);
      for (int j = 1; j <= i; ++j) pooled[i * side + j] += centred(i, j);
    }
    kept[side] = std::abs(kept[time]) + limits.lift(gram[time * side + time]), kept[0] = gram[0];
    energy += gram[last * side + last], rows += stop - first;
  }

  double factor[kMostCells], lifts[kMostVariables], rss[2 * kMostVariables], filter[kMostVariables];
  double variance = 0;
  int order = 0;
  std::fill_n(lifts, side, limits.lift(4 * energy));
  const auto fit_noise = [&] {
    std::copy_n(pooled, side * side, gram);
    for (std::int64_t segment = 0; segment < series.segments(); ++segment) {
      const double* kept = series.estimates[segment];
      for (int i = 1; i < side && series.counts[segment][1]; ++i) {
        for (int j = 1; j <= i; ++j) gram[i * side + j] -= kept[i] * kept[j] / kept[side];
      }
    }
    std::fill_n(gram + time * side, side, 0.0), gram[last * side + time] = 0;
    factorise(gram, lifts, side, factor), residual_squares(factor, side, rss);
    double least = kInfinity;
    for (int p = 0; p <= limits.max_order; ++p) {
      const double own = std::max(rss[2 * p] / rows, series.floor);
      double cost = (rows * std::log(own) + p * limits.log_length(series.length())) / 2;
      cost += std::log(std::max(p, 1));
      if (cost < least) least = cost, order = p, variance = own;
    }
    filter_of(factor, side, order, false, filter);
  };

  fit_noise();
  if (series.number) {
    for (std::int64_t segment = 0; segment < series.segments(); ++segment) {
      const double* kept = series.estimates[segment];
      double slope = 0;
      for (int i = 1; i < side; ++i) slope += kept[i] * filter[i];
      const double price = limits.trend_nats + !limits.must_trend * std::log(kept[0] + 1) / 2;
      series.counts[segment][1] = slope * slope / kept[side] / (2 * variance) > price;
    }
    fit_noise();
  }
  double* out = std::copy_n(filter, side, series.estimates[0]);
  out[0] = variance, out[1] = order;
}

}  // namespace jaxseg
