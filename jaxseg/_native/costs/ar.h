// The costs and bounds of _families/autoregression/costs.py, which explains them, for four segments at a time.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "rss_bound.h"
#include "../simd.h"

namespace jaxseg {

class ArCosts {
 public:
  static constexpr int kHighestOrder = 32;
  static constexpr int kAnyOrder = kHighestOrder + 2;
  static constexpr double kScale = 6.283185307179586;  // 2 pi.

  ArCosts(int max_order, bool yule_walker, double ridge, int step)
      : max_order_(max_order),
        yule_walker_(yule_walker),
        ridge_(ridge * kEpsilon),
        step_(step),
        offset_(yule_walker ? 0 : max_order),
        skipped_(yule_walker ? (max_order + step - 1) / step : 0),
        columns_(round_up(max_order + 2)) {
    for (int p = 2; p <= max_order; ++p) log_order_[p] = std::log(p);
  }

  // Takes the next series, which has `length` steps after its initial values.
  JAXSEG_INLINE void reset(const double* values, int length, const double* floor, int min_size) {
    floor_ = *floor;
    if (min_size * step_ != min_size_) weights_.clear();
    min_size_ = min_size * step_;
    extend_weights(length);
    sum_products(values, length);
  }

  // About what a bound gives away for each position that it drops, in nats.
  double slack() const { return 0.5 * step_; }
  int highest_order() const { return max_order_; }
  // The least length of an inner window that `bound` accepts.
  int shortest_bound() const { return skipped_ + (step_ + 2) / step_; }

  // Both `exact` and `bound` may ignore the orders above `ceiling`.
  JAXSEG_INLINE Pack exact(const int* starts, const int* stops, int ceiling) const {
    int lengths[kPack];
    for (int k = 0; k < kPack; ++k) lengths[k] = stops[k] - starts[k];
    const Pack size = observations(lengths);
    const int order = usable_order(lengths, ceiling);
    Pack weighted[kAnyOrder];
    return code_length(yule_walker_ ? yule_walker(starts, stops, size, lengths, order)
                                    : least_squares(starts, stops, size, lengths, order, weighted),
                       size);
  }

  using Bound = RssBound<ArCosts>;
  JAXSEG_INLINE void bound(const int* starts, const int* stops, const int* longest, int ceiling,
                           Bound& out) const {
    int firsts[kPack];
    for (int k = 0; k < kPack; ++k) firsts[k] = starts[k] + skipped_;
    out.shortest = observations(stops) - observations(starts);
    out.order = usable_order(longest, ceiling);
    out.least = least_squares(firsts, stops, out.shortest, longest, out.order, out.weighted);
    out.longest = observations(longest);
    for (int k = 0; k < kPack; ++k) {
      out.log_shortest[k] = log_sizes_[stops[k] - starts[k]];
      out.log_longest[k] = log_sizes_[longest[k]];
    }
  }

  // For anchors.h. The classes are the orders. Yule-Walker maximises no likelihood, and has none.
  static constexpr int kClasses = kHighestOrder + 1;
  int classes() const { return yule_walker_ ? 0 : max_order_ + 1; }
  double variances() const { return step_; }
  double least_rate() const { return 0.5 * step_ * std::log(kScale * floor_); }
  JAXSEG_INLINE double price(int order, double log_length) const {
    return log_order_[order] + 0.5 * (order + 2) * (log_length + log_sizes_[1]);
  }

  JAXSEG_INLINE void fits(const int* starts, const int* stops, bool, Pack* out) const {
    const Pack size = observations(stops) - observations(starts), per_row = 1 / size;
    Pack rss[kAnyOrder + 1];
    least_squares<true>(starts, stops, size, starts, max_order_, rss);
    for (int p = 0; p <= max_order_; ++p) {
      out[p] = 0.5 * size * (kLogTwoPi + floored_log(rss[p] * per_row, floor_));
    }
  }

  JAXSEG_INLINE void prefetch(int start, int length) const {
    constexpr int kLine = 8;
    for (int c = 0; c <= columns_; c += kLine) {
      __builtin_prefetch(sums(start) + c), __builtin_prefetch(sums(start) + columns_ + c);
      __builtin_prefetch(before(start) + c), __builtin_prefetch(weights(length) + c);
    }
  }

 private:
  JAXSEG_INLINE Pack observations(const int* x) const { return to_pack(x) * double(step_); }

  static JAXSEG_INLINE Pack code_length(Pack weighted_rss, Pack size) {
    return 0.5 * size * log(weighted_rss * (kScale / size));
  }

  JAXSEG_INLINE Pack ridge(Pack energy) const { return ridge_ * energy + kEpsilon * kEpsilon; }
  JAXSEG_INLINE const double* sums(int t) const { return &sums_[std::size_t(t) * 2 * columns_]; }
  JAXSEG_INLINE const double* weights(int n) const { return &weights_[std::size_t(n) * columns_]; }
  // The values before a position, latest first. Negative indices give those from it on.
  JAXSEG_INLINE const double* before(int t) const { return end_ - offset_ - t * step_; }

  // An order that a length does not allow has infinite weight.
  void extend_weights(int length) {
    int steps = weights_.size() / columns_;
    if (steps > length) return;
    weights_.resize(std::size_t(length + 1) * columns_, kInfinity);
    log_sizes_.resize(length + 1);
    for (; steps <= length; ++steps) {
      double* row = &weights_[std::size_t(steps) * columns_];
      const double n = double(steps) * step_, log_n = log_sizes_[steps] = std::log(n);
      for (int p = 0; p <= max_order_ && min_size_ + 2 * p <= n; ++p) {
        row[p] = std::exp((2 * log_order_[p] + (p + 2) * log_n) / n);
      }
    }
  }

  // A row holds the prefix sums of z and of each lagged product, then their rounding errors.
  JAXSEG_INLINE void sum_products(const double* z, int length) {
    const int count = offset_ + length * step_, margin = columns_ + kPack;
    reversed_.assign(std::size_t(count) + 2 * margin, 0);
    end_ = std::reverse_copy(z, z + count, reversed_.data() + margin);
    sums_.resize(std::size_t(length + 1) * 2 * columns_);
    std::fill_n(sums_.begin(), 2 * columns_, 0);
    for (int t = 0; t < length; ++t) {
      double* row = &sums_[std::size_t(t + 1) * 2 * columns_];
      for (int c = 0; c < columns_; c += kPack) {
        Pack sum = load(sums(t) + c), error = load(sums(t) + columns_ + c);
        for (int k = 1; k <= step_; ++k) {
          const double* lags = before(t) - k;
          const Pack term = lags[0] * (c ? load(lags + c - 1) : Pack{1, lags[0], lags[1], lags[2]});
          add_exactly(term, sum, error);
        }
        store(row + c, sum), store(row + columns_ + c, error);
      }
    }
  }

  JAXSEG_INLINE int usable_order(const int* lengths, int ceiling) const {
    const int longest = std::max({lengths[0], lengths[1], lengths[2], lengths[3]});
    return std::min(ceiling, (longest * step_ - min_size_) / 2);
  }

  // All that a fit needs: a window's sums, the values before its two ends, and its weights.
  JAXSEG_INLINE void read(const int* starts, const int* stops, const int* lengths, int order,
                          Pack* window, Pack* before_start, Pack* before_stop, Pack* weight) const {
    const double *early[kPack], *late[kPack], *heads[kPack], *tails[kPack], *weight_rows[kPack];
    for (int k = 0; k < kPack; ++k) {
      early[k] = sums(starts[k]), heads[k] = before(starts[k]);
      late[k] = sums(stops[k]), tails[k] = before(stops[k]);
      weight_rows[k] = weights(lengths[k]);
    }
    JAXSEG_UNROLL for (int c = 0; c < order + 2; c += kPack) {
      Pack rows[kPack];
      for (int k = 0; k < kPack; ++k) {
        rows[k] = (load(late[k] + c) - load(early[k] + c)) +
                  (load(late[k] + columns_ + c) - load(early[k] + columns_ + c));
      }
      transpose(rows, window + c);
      gather(heads, c, before_start + c);
      gather(tails, c, before_stop + c);
      gather(weight_rows, c, weight + c);
    }
  }

  // The weighted RSS of the rows from `start` to `stop` at each order, and the least of them.
  // Common orders round up to one whose elimination is fully unrolled.
  template <bool kRaw = false>
  JAXSEG_INLINE Pack least_squares(const int* starts, const int* stops, Pack size,
                                   const int* lengths, int order, Pack* weighted) const {
    if (order <= 2) return eliminate<2, kRaw>(starts, stops, size, lengths, 2, weighted);
    if (order <= 4) return eliminate<4, kRaw>(starts, stops, size, lengths, 4, weighted);
    if (order <= 6) return eliminate<6, kRaw>(starts, stops, size, lengths, 6, weighted);
    if (order <= 10) return eliminate<10, kRaw>(starts, stops, size, lengths, 10, weighted);
    return eliminate<kAnyOrder, kRaw>(starts, stops, size, lengths, order, weighted);
  }

  template <int kRoom, bool kRaw>
  JAXSEG_INLINE Pack eliminate(const int* starts, const int* stops, Pack size, const int* lengths,
                               const int order, Pack* weighted) const {
    Pack window[kRoom + 4], entering[kRoom + 4], leaving[kRoom + 4], weight[kRoom + 4];
    read(starts, stops, lengths, order, window, entering, leaving, weight);

    // raw[d] is the sum at lag distance d in the current row of the Gram matrix.
    const Pack rows = observations(stops) - observations(starts), per_row = 1 / rows;
    Pack total[kRoom + 1], raw[kRoom + 1], response[kRoom + 1];
    total[0] = window[0];
    JAXSEG_UNROLL for (int i = 0; i < order; ++i) {
      total[i + 1] = total[i] + (entering[i] - leaving[i]);
    }
    const Pack mean = total[0] * per_row, energy = window[1], lowest = floor_ * size;
    JAXSEG_UNROLL for (int d = 0; d <= order; ++d) {
      raw[d] = window[d + 1];
      response[d] = raw[d] - mean * total[d];
    }
    Pack rss = response[0] + ridge(energy + energy);
    Pack best = weighted[0] = kRaw ? rss : max(rss, lowest) * weight[0];

    Pack factor[kRoom + 1][kRoom + 1], inverse[kRoom + 1];
    JAXSEG_UNROLL for (int i = 1; i <= order; ++i) {
      Pack row[kRoom + 1], target = response[i];
      const Pack lag_mean = total[i] * per_row;
      JAXSEG_UNROLL for (int j = i; j <= order; ++j) {
        raw[j - i] += entering[i - 1] * entering[j - 1];
        raw[j - i] -= leaving[i - 1] * leaving[j - 1];
        row[j] = raw[j - i] - lag_mean * total[j];
      }
      const Pack lift = ridge(energy + max(raw[0], -raw[0]));
      row[i] += lift;
      JAXSEG_UNROLL for (int m = 1; m < i; ++m) {
        const Pack multiple = factor[m][i] * inverse[m];
        JAXSEG_UNROLL for (int j = i; j <= order; ++j) row[j] -= multiple * factor[m][j];
        target -= multiple * response[m];
      }
      inverse[i] = 1 / max(row[i], lift);
      JAXSEG_UNROLL for (int j = i + 1; j <= order; ++j) factor[i][j] = row[j];
      response[i] = target;
      rss -= target * target * inverse[i];
      weighted[i] = kRaw ? rss : max(rss, lowest) * weight[i];
      best = min(weighted[i], best);
    }
    return best;
  }

  JAXSEG_INLINE Pack yule_walker(const int* starts, const int* stops, Pack size,
                                 const int* lengths, int order) const {
    Pack window[kAnyOrder + 2], outside[kAnyOrder + 2], lasts[kAnyOrder + 2], weight[kAnyOrder + 2];
    Pack firsts[kAnyOrder], forward[kAnyOrder], backward[kAnyOrder];
    read(starts, stops, lengths, order, window, outside, lasts, weight);
    const Pack mean = window[0] / size, lift = ridge(2 * window[1]);
    Pack members = 2 * window[0];
    backward[0] = window[1] - mean * window[0] + lift;
    for (int d = 1; d <= order; ++d) {
      firsts[d - 1] = Pack{before(starts[0])[-d], before(starts[1])[-d], before(starts[2])[-d],
                           before(starts[3])[-d]};
      Pack inside = window[1 + d];
      for (int k = 0; k < d; ++k) inside -= firsts[k] * outside[d - 1 - k];
      members -= firsts[d - 1] + lasts[d - 1];
      forward[d] = backward[d] = inside - mean * (members - (size - double(d)) * mean);
    }
    const Pack lowest = floor_ * size;
    Pack best = max(backward[0], lowest) * weight[0];
    for (int p = 1; p <= order; ++p) {
      const Pack reflection = forward[p] / max(backward[0], lift);
      for (int j = p; j <= order; ++j) {
        const Pack f = forward[j], b = backward[j - p];
        forward[j] = f - reflection * b;
        backward[j - p] = b - reflection * f;
      }
      best = min(max(backward[0], lowest) * weight[p], best);
    }
    return best;
  }

  const int max_order_;
  const bool yule_walker_;
  const double ridge_;
  const int step_, offset_;
  const int skipped_;  // Positions at the start of a window whose lags reach outside it.
  const int columns_;
  int min_size_ = 0;  // In observations.
  const double* end_ = nullptr;  // Of the values in `reversed_`.
  double floor_ = 0, log_order_[kHighestOrder + 1] = {};
  Numbers reversed_, sums_, weights_, log_sizes_;
};

}  // namespace jaxseg
