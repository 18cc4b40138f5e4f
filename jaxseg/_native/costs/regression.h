// The costs and bounds of _families/regression/costs.py, for four segments at a time.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "../simd.h"

namespace jaxseg {

// The variables are the responses, the intercept, the other regressors and then the lags. Sums
// of their products are kept as a lower triangle, so a low order reads only the start of a row.
class RegressionCosts {
 public:
  static constexpr int kHighestOrder = 32;
  struct Settings {
    int channels, width, max_order;
    bool intercept, diagonal_noise, full_noise;
    double ridge;
  };

  RegressionCosts(const Settings& settings, int step)
      : s_(settings),
        step_(step),
        fixed_(settings.width + settings.intercept),
        variables_(fixed_ + settings.channels * settings.max_order),
        columns_(round_up(triangle(variables_))),
        gram_(columns_),
        block_(triangle(settings.channels)),
        inverse_(variables_),
        scaled_(variables_) {}

  JAXSEG_INLINE void reset(const double* values, int length, const double* floor, int min_size) {
    floor_ = floor, min_size_ = min_size * step_;
    sums_.resize(std::size_t(length + 1) * 2 * columns_);
    std::fill_n(sums_.begin(), 2 * columns_, 0);
    std::vector<double> x(variables_ + kPack, 1), products(columns_ + kPack);
    for (int t = 0; t < length * step_; ++t) {
      const double* now = values + std::size_t(s_.max_order + t) * s_.width;
      std::copy_n(now, s_.channels, x.begin());
      std::copy(now + s_.channels, now + s_.width, x.begin() + s_.channels + s_.intercept);
      for (int lag = 0; lag < s_.max_order; ++lag) {
        std::copy_n(now - (lag + 1) * s_.width, s_.channels, &x[fixed_ + lag * s_.channels]);
      }
      // A row's last pack spills into the next, which is written after it.
      for (int i = 0; i < variables_; ++i) {
        for (int j = 0; j <= i; j += kPack) store(&products[triangle(i) + j], x[i] * load(&x[j]));
      }
      double* row = &sums_[std::size_t(t / step_ + 1) * 2 * columns_];
      const double* from = t % step_ ? row : row - 2 * columns_;
      for (int c = 0; c < columns_; c += kPack) {
        Pack sum = load(from + c), error = load(from + columns_ + c);
        add_exactly(load(&products[c]), sum, error);
        store(row + c, sum), store(row + columns_ + c, error);
      }
    }
  }

  double slack() const { return 0.5 * s_.channels * step_; }
  int highest_order() const { return s_.max_order; }
  int shortest_bound() const { return (fixed_ + step_) / step_; }

  struct Bound : Line {
    Pack shortest[kHighestOrder + 1], longest[kHighestOrder + 1];
    int order;

    JAXSEG_INLINE Line line() const { return *this; }

    // For each gap, the highest order whose own line is within it of the lowest.
    JAXSEG_INLINE void ceilings(const Pack* gaps, Bits* highest) const {
      for (int p = 1; p <= order; ++p) {
        const Pack excess = min(shortest[p] - at_shortest, longest[p] - at_longest);
        for (int q = 0; q < kQuarters; ++q) highest[q] = excess > gaps[q] ? highest[q] : Bits{} + p;
      }
    }
  };

  JAXSEG_INLINE Pack exact(const int* starts, const int* stops, int ceiling) {
    int lengths[kPack];
    for (int k = 0; k < kPack; ++k) lengths[k] = stops[k] - starts[k];
    Bound found;
    bound(starts, stops, lengths, ceiling, found);
    return found.at_longest;
  }

  JAXSEG_INLINE void bound(const int* starts, const int* stops, const int* longest, int ceiling,
                           Bound& out) {
    const int c = s_.channels, most = *std::max_element(longest, longest + kPack);
    out.order = std::min(ceiling, (most * step_ - min_size_) / (2 * c));
    read(starts, stops, fixed_ + c * out.order);
    const Pack near = (to_pack(stops) - to_pack(starts)) * double(step_);
    const Pack far = to_pack(longest) * double(step_);
    const Pack log_near = log(near), log_far = log(far);

    out.at_shortest = out.at_longest = splat(kInfinity);
    for (int order = 0, next = c; order <= out.order; ++order) {
      while (next < fixed_ + c * order) eliminate(next++);
      Pack at_near = splat(kInfinity), at_far = at_near;
      for (const bool full : {false, true}) {
        if (!(full ? s_.full_noise : s_.diagonal_noise)) continue;
        const Pack volume = log_volume(full, near) + c * kLogTwoPi;
        const double half = 0.5 * (c * (next - c) + (full ? triangle(c) : c));
        const double code = kLogOrder[order] + (full && s_.diagonal_noise) * kLogOrder[2];
        at_near =
            min(0.5 * near * (volume - double(c) * log_near) + half * log_near + code, at_near);
        at_far = min(0.5 * far * (volume - double(c) * log_far) + half * log_far + code, at_far);
      }
      const auto allowed = far >= double(min_size_ + 2 * c * order);
      out.shortest[order] = allowed ? at_near : splat(kInfinity);
      out.longest[order] = allowed ? at_far : splat(kInfinity);
      out.at_shortest = min(out.shortest[order], out.at_shortest);
      out.at_longest = min(out.longest[order], out.at_longest);
    }
  }

  // For anchors.h. The classes are each order with diagonal noise and then with full.
  static constexpr int kClasses = 2 * kHighestOrder + 2;
  int classes() const { return 2 * s_.max_order + 2; }
  double variances() const { return s_.channels * step_; }
  double least_rate() const {
    double total = 0;
    for (int r = 0; r < s_.channels; ++r) total += kLogTwoPi + std::log(floor_[r]);
    return 0.5 * step_ * total;
  }
  JAXSEG_INLINE double price(int index, double log_length) const {
    const int c = s_.channels, order = index / 2, full = index % 2;
    if (!(full ? s_.full_noise : s_.diagonal_noise)) return kInfinity;
    const double half = 0.5 * (c * (fixed_ + c * order - c) + (full ? triangle(c) : c));
    return half * log_length + kLogOrder[order] + (full && s_.diagonal_noise) * kLogOrder[2];
  }

  JAXSEG_INLINE void fits(const int* starts, const int* stops, bool, Pack* out) {
    const int c = s_.channels;
    read(starts, stops, variables_);
    const Pack rows = (to_pack(stops) - to_pack(starts)) * double(step_);
    for (int order = 0, next = c; order <= s_.max_order; ++order) {
      while (next < fixed_ + c * order) eliminate(next++);
      for (const bool full : {false, true}) {
        out[2 * order + full] = splat(kInfinity);
        if (!(full ? s_.full_noise : s_.diagonal_noise)) continue;
        out[2 * order + full] = 0.5 * rows * (log_volume<true>(full, rows) + c * kLogTwoPi);
      }
    }
  }

  JAXSEG_INLINE void prefetch(int start, int) const { __builtin_prefetch(sums(start)); }

 private:
  static inline const std::vector<double> kLogOrder = [] {
    std::vector<double> logs(kHighestOrder + 1);
    for (int p = 2; p <= kHighestOrder; ++p) logs[p] = std::log(p);
    return logs;
  }();

  static constexpr int triangle(int side) { return side * (side + 1) / 2; }
  JAXSEG_INLINE const double* sums(int t) const { return &sums_[std::size_t(t) * 2 * columns_]; }
  JAXSEG_INLINE Pack ridge(Pack energy) const {
    return s_.ridge * kEpsilon * energy + kEpsilon * kEpsilon;
  }

  JAXSEG_INLINE void read(const int* starts, const int* stops, int variables) {
    for (int c = 0; c < triangle(variables); c += kPack) {
      Pack rows[kPack];
      for (int k = 0; k < kPack; ++k) {
        const double *early = sums(starts[k]) + c, *late = sums(stops[k]) + c;
        rows[k] = (load(late) - load(early)) + (load(late + columns_) - load(early + columns_));
      }
      transpose(rows, gram_.data() + c);
    }
    for (int i = 0; i < s_.channels; ++i) {
      Pack& diagonal = gram_.data()[triangle(i) + i];
      diagonal += ridge(diagonal);
    }
  }

  // Takes out of variable i what the regressors before it explain, then it out of the responses.
  JAXSEG_INLINE void eliminate(int i) {
    const int c = s_.channels;
    Pack *gram = gram_.data(), *row = gram + triangle(i), *scaled = scaled_.data();
    const Pack lift = ridge(row[i]);
    Pack pivot = row[i] + lift;
    for (int m = c; m < i; ++m) {
      const Pack* above = gram + triangle(m);
      Pack entry = row[m];
      for (int j = c; j < m; ++j) entry -= scaled[j] * above[j];
      row[m] = entry, scaled[m] = entry * inverse_.data()[m];
      pivot -= scaled[m] * entry;
      for (int r = 0; r < c; ++r) row[r] -= scaled[m] * above[r];
    }
    const Pack inverse = inverse_.data()[i] = 1 / max(pivot, lift);
    for (int r = 0, at = 0; r < c; ++r) {
      const Pack multiple = row[r] * inverse;
      for (int q = 0; q <= r; ++q) gram[at++] -= multiple * row[q];
    }
  }

  // The log determinant of the residual sums of products, or of their diagonal. For a
  // likelihood it is the sum of each channel's `floored_log`, given the channels before it.
  template <bool kLikelihood = false>
  JAXSEG_INLINE Pack log_volume(bool full, Pack rows) {
    const int c = s_.channels;
    Pack* block = gram_.data();
    if (full) block = std::copy_n(block, triangle(c), block_.data()) - triangle(c);
    Pack total = {}, product = splat(1);
    for (int r = 0; r < c; ++r) {
      const Pack own = block[triangle(r) + r];
      const Pack pivot = max(own, (kLikelihood ? kEpsilon : 1) * floor_[r] * rows);
      if constexpr (kLikelihood) {
        total += floored_log(own * (1 / rows), floor_[r]);
      } else {
        product *= pivot;
        // More factors could leave the range of a double.
        if (r % 8 == 7 || r == c - 1) total += log(product), product = splat(1);
      }
      if (!full || r == c - 1) continue;
      const Pack inverse = 1 / pivot;
      for (int i = r + 1; i < c; ++i) {
        const Pack multiple = block[triangle(i) + r] * inverse;
        for (int j = r + 1; j <= i; ++j) block[triangle(i) + j] -= multiple * block[triangle(j) + r];
      }
    }
    return total;
  }

  const Settings s_;
  const int step_;
  const int fixed_;  // The variables that are not lags.
  const int variables_, columns_;
  int min_size_ = 0;  // In observations.
  const double* floor_ = nullptr;
  Numbers sums_;
  Packs gram_, block_, inverse_, scaled_;
};

}  // namespace jaxseg
