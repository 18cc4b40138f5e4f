// `PieceCosts` of _families/autoregression/piece_costs.py, which explains them, for four segments at a time.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "rss_bound.h"
#include "../simd.h"

namespace jaxseg {

// The variables are the time, the response, and then its lags. With weights the sums of all their
// products are kept. Without, the response's own products give the rest, as in costs/ar.h.
class PieceCosts {
 public:
  static constexpr int kHighestOrder = 32;
  static constexpr double kScale = 17.079468445347132;  // 2 pi e.

  PieceCosts(int max_order, bool weighted, double ridge)
      : max_order_(max_order),
        room_(max_order <= 2 ? 2 : max_order <= 4 ? 4 : max_order <= 10 ? 10 : kHighestOrder),
        weighted_(weighted),
        ridge_(ridge * kEpsilon),
        columns_(round_up(weighted ? triangle(room_ + 3) : room_ + 3)),
        factor_columns_(round_up(room_ + 2)) {}

  JAXSEG_INLINE void reset(const double* values, int length, const double* constants,
                           int min_size) {
    if (min_size != min_size_ || constants[2] != trend_code_) factors_.clear();
    values_ = values, min_size_ = min_size;
    floor_ = constants[0], must_trend_ = constants[1] > 0, trend_code_ = constants[2];
    must_start_afresh_ = constants[4] > 0, log_span_ = constants[5];
    extend_factors(length);
    sum_products(length, constants + 6);
    named_.resize(length + 1), short_rates_.resize(length);
    for (int t = 0; t < length; ++t) {
      const bool is_new = !t || at(t, 2) != at(t - 1, 2);
      short_rates_[t] = is_new ? 0.5 * std::log(kScale * at(t, 2)) : short_rates_[t - 1];
    }
    for (int t = 0; t < length; ++t) named_[t] = may_start_afresh(t) ? 2 : t && named_[t - 1] == 2;
  }

  double slack() const { return 0.5; }
  int highest_order() const { return max_order_; }
  int shortest_bound() const { return 5; }

  // A shorter segment is held to the local noise, which gives a bound with no fit.
  static constexpr int kShort = 20;
  JAXSEG_INLINE double least_short(int start, int stop) const {
    return (stop - start) * short_rates_[(start + stop) / 2] + kLogSettled;
  }

  JAXSEG_INLINE Pack exact(const int* starts, const int* stops, int ceiling) const {
    Rows rows;
    Pack price, weighted[kHighestOrder + 1];
    for (int k = 0; k < kPack; ++k) {
      rows.firsts[k] = starts[k], rows.lengths[k] = stops[k] - starts[k];
      rows.short_floor[k] = at((starts[k] + stops[k]) / 2, 2), price[k] = at(starts[k], 3);
    }
    rows.stops = stops, rows.size = to_pack(rows.lengths);
    const int order = usable_order(rows.lengths, ceiling);
    const int most_named = least(price) < kInfinity ? std::min(order, 2) : 0;
    Pack cost = splat(kInfinity);
    for (int named = 0; named <= most_named; ++named) {
      for (int k = 0; k < kPack; ++k) rows.firsts[k] = std::min(starts[k] + named, stops[k] - 1);
      const int highest = named == 1 || (!named && must_start_afresh_) ? named : order;
      fit(rows, highest, weighted);
      Pack best = weighted[named];
      for (int p = named + 1; p <= highest; ++p) best = min(weighted[p], best);
      const Pack found = 0.5 * rows.size * log(best * (kScale / rows.size));
      const Pack paid = max(price, log_span_ - found / rows.size) * double(named);
      cost = !named ? found : best < kInfinity ? min(found + paid, cost) : cost;
    }
    return cost;
  }

  using Bound = RssBound<PieceCosts>;
  JAXSEG_INLINE void bound(const int* starts, const int* stops, const int* longest, int ceiling,
                           Bound& out) const {
    Rows rows;
    for (int k = 0; k < kPack; ++k) {
      rows.firsts[k] = starts[k] + named_[starts[k]], rows.lengths[k] = longest[k];
      out.log_shortest[k] = log_sizes_[stops[k] - starts[k]];
      out.log_longest[k] = log_sizes_[longest[k]];
    }
    rows.stops = stops, rows.short_floor = splat(floor_);
    rows.size = out.shortest = to_pack(stops) - to_pack(starts);
    out.longest = to_pack(longest), out.order = usable_order(longest, ceiling);
    fit(rows, out.order, out.weighted);
    out.least = out.weighted[0];
    for (int p = 1; p <= out.order; ++p) out.least = min(out.weighted[p], out.least);
  }

  // For anchors.h. The classes are each order without a trend and then with one.
  static constexpr int kClasses = 2 * kHighestOrder + 2;
  int classes() const { return 2 * max_order_ + 2; }
  double variances() const { return 1; }
  double least_rate() const { return 0.5 * std::log(kScale * floor_); }
  JAXSEG_INLINE double price(int c, double log_length) const {
    const double trend = c % 2 ? trend_code_ : must_trend_ ? kInfinity : 0;
    return kLogs[c / 2] + trend + 0.5 * (c / 2 + c % 2 + 2) * log_length;
  }

  JAXSEG_INLINE void fits(const int* starts, const int* stops, bool leading, Pack* out) const {
    Rows rows{};
    Pack price = splat(kInfinity), rss[kClasses];
    for (int k = 0; leading && k < kPack; ++k) price[k] = at(starts[k], 3);
    rows.stops = stops, rows.size = to_pack(stops) - to_pack(starts);
    const Pack per_row = 1 / rows.size;
    const int most_named = least(price) < kInfinity ? std::min(max_order_, 2) : 0;
    for (int named = 0; named <= most_named; ++named) {
      for (int k = 0; k < kPack; ++k) rows.firsts[k] = starts[k] + named;
      const int highest = named == 1 ? 1 : max_order_;
      fit<true>(rows, highest, rss);
      for (int c = 2 * named; c < 2 * highest + 2; ++c) {
        const Pack found = 0.5 * rows.size * (kLogTwoPi + 1 + floored_log(rss[c] * per_row, floor_));
        out[c] = named ? min(found + price * double(named), out[c]) : found;
      }
    }
  }

  JAXSEG_INLINE void prefetch(int start, int length) const {
    constexpr int kLine = 8;
    for (int c = 0; c <= std::min(columns_, 2 * kLine); c += kLine) {
      __builtin_prefetch(sums(start) + c), __builtin_prefetch(sums(start) + columns_ + c);
      __builtin_prefetch(before(start) + c), __builtin_prefetch(factors(length) + c);
    }
  }

 private:
  static constexpr double kLogSettled = 2.995732273553991;
  static constexpr int kWidth = 4, kSettled = kShort, kRowsAParameter = 4;

  // The rows to fit, the size that their floor counts, and the lengths that price their orders.
  struct Rows {
    int firsts[kPack], lengths[kPack];
    const int* stops;
    Pack size, short_floor;
  };

  static constexpr int triangle(int side) { return side * (side + 1) / 2; }
  JAXSEG_INLINE double at(int t, int column) const {
    return values_[std::size_t(t) * kWidth + column];
  }
  JAXSEG_INLINE bool may_start_afresh(int t) const { return at(t, 3) < kInfinity; }
  JAXSEG_INLINE Pack ridge(Pack energy) const { return ridge_ * energy + kEpsilon * kEpsilon; }
  JAXSEG_INLINE const double* sums(int t) const { return &sums_[std::size_t(t) * 2 * columns_]; }
  JAXSEG_INLINE const double* factors(int n) const {
    return &factors_[std::size_t(n) * factor_columns_];
  }
  // The values before a position, latest first.
  JAXSEG_INLINE const double* before(int t) const { return end_ - t; }

  JAXSEG_INLINE int usable_order(const int* lengths, int ceiling) const {
    const int longest = std::max({lengths[0], lengths[1], lengths[2], lengths[3]});
    return std::min(ceiling, (longest - min_size_) / kRowsAParameter);
  }

  // A row holds what a trend multiplies an RSS by, and then what each order does.
  void extend_factors(int length) {
    int size = factors_.size() / factor_columns_;
    if (size > length) return;
    factors_.resize(std::size_t(length + 1) * factor_columns_, kInfinity);
    log_sizes_.resize(length + 1);
    for (; size <= length; ++size) {
      double* row = &factors_[std::size_t(size) * factor_columns_];
      log_sizes_[size] = std::log(size);
      const double log_n = std::log(std::max(size, kSettled)), each = std::exp(log_n / size);
      row[0] = std::exp((log_n + 2 * trend_code_) / size);
      double factor = each;
      for (int p = 0; p <= max_order_ && min_size_ + kRowsAParameter * p <= size; ++p) {
        row[p + 1] = (factor *= each) * (p > 1 ? std::exp(2 * kLogs[p] / size) : 1);
      }
    }
  }

  // A row holds the prefix sums, then their rounding errors.
  JAXSEG_INLINE void sum_products(int length, const double* past) {
    const int margin = room_ + 2 * kPack;
    reversed_.assign(std::size_t(length) + margin, 0);
    std::copy_n(past, max_order_, &reversed_[length]);
    for (int t = 0; t < length; ++t) reversed_[length - 1 - t] = at(t, 0);
    end_ = reversed_.data() + length;
    sums_.resize(std::size_t(length + 1) * 2 * columns_);
    std::fill_n(sums_.begin(), 2 * columns_, 0);
    std::vector<double> terms(columns_), x(room_ + 3, 1);
    for (int t = 0; t < length; ++t) {
      const double* lags = before(t) - 1;
      if (weighted_) {
        x[1] = t, std::copy_n(lags, room_ + 1, &x[2]);
        for (int i = 0, c = 0; i < room_ + 3; ++i) {
          for (int j = 0; j <= i; ++j) terms[c++] = at(t, 1) * x[i] * x[j];
        }
      } else {
        terms[0] = lags[0], terms[1] = t * lags[0];
        for (int d = 0; d <= room_; ++d) terms[d + 2] = lags[0] * lags[d];
      }
      double* row = &sums_[std::size_t(t + 1) * 2 * columns_];
      for (int c = 0; c < columns_; c += kPack) {
        Pack sum = load(sums(t) + c), error = load(sums(t) + columns_ + c);
        add_exactly(load(&terms[c]), sum, error);
        store(row + c, sum), store(row + columns_ + c, error);
      }
    }
  }

  // The floored RSS at each order, times its factor, with a trend if that makes it less.
  // Raw, it is each RSS itself, without a trend and then with one.
  template <bool kRaw = false>
  JAXSEG_INLINE void fit(const Rows& rows, int order, Pack* weighted) const {
    if (order <= 2) return eliminate<2, kRaw>(rows, 2, weighted);
    if (order <= 4) return eliminate<4, kRaw>(rows, 4, weighted);
    if (order <= 6) return eliminate<6, kRaw>(rows, 6, weighted);
    if (order <= 10) return eliminate<10, kRaw>(rows, 10, weighted);
    return eliminate<kHighestOrder, kRaw>(rows, order, weighted);
  }

  JAXSEG_INLINE void read(const Rows& rows, int count, Pack* window) const {
    JAXSEG_UNROLL for (int c = 0; c < count; c += kPack) {
      Pack parts[kPack];
      for (int k = 0; k < kPack; ++k) {
        const double *early = sums(rows.firsts[k]) + c, *late = sums(rows.stops[k]) + c;
        parts[k] = (load(late) - load(early)) + (load(late + columns_) - load(early + columns_));
      }
      transpose(parts, window + c);
    }
  }

  // The sums of products as a lower triangle, whose first variable is the constant.
  template <int kRoom>
  JAXSEG_INLINE void slide(const Rows& rows, const int order, Pack* gram) const {
    Pack window[kRoom + 6], entering[kRoom + 4], leaving[kRoom + 4];
    read(rows, order + 3, window);
    const double *heads[kPack], *tails[kPack];
    for (int k = 0; k < kPack; ++k) {
      heads[k] = before(rows.firsts[k]), tails[k] = before(rows.stops[k]);
    }
    JAXSEG_UNROLL for (int c = 0; c < order; c += kPack) {
      gather(heads, c, entering + c), gather(tails, c, leaving + c);
    }
    const Pack first = to_pack(rows.firsts), stop = to_pack(rows.stops), count = stop - first;
    const Pack middle = 0.5 * (first + stop - 1);
    gram[0] = count, gram[1] = count * middle;
    gram[2] = count * (middle * middle + (count * count - 1) * (1. / 12));
    Pack total = window[0], moment = window[1];
    JAXSEG_UNROLL for (int i = 0; i <= order; ++i) {
      Pack* row = gram + triangle(i + 2);
      row[0] = total, row[1] = moment, row[2] = window[i + 2];
      JAXSEG_UNROLL for (int j = 1; j <= i; ++j) {
        row[j + 2] = gram[triangle(i + 1) + j + 1] + entering[i - 1] * entering[j - 1] -
                     leaving[i - 1] * leaving[j - 1];
      }
      if (i == order) break;
      moment += total + (first * entering[i] - stop * leaving[i]);
      total += entering[i] - leaving[i];
    }
  }

  template <int kRoom, bool kRaw>
  JAXSEG_INLINE void eliminate(const Rows& rows, const int order, Pack* weighted) const {
    Pack gram[triangle(kRoom + 3) + kPack], factor[kRoom + 6];
    if (weighted_) {
      read(rows, triangle(order + 3), gram);
    } else {
      slide<kRoom>(rows, order, gram);
    }
    const double* factor_rows[kPack];
    for (int k = 0; k < kPack; ++k) factor_rows[k] = factors(rows.lengths[k]);
    JAXSEG_UNROLL for (int c = 0; c < order + 2; c += kPack) gather(factor_rows, c, factor + c);

    const Pack per_weight = 1 / gram[0], energy = gram[5], time_lift = ridge(gram[2]);
    const Pack mean_time = gram[1] * per_weight, mean = gram[3] * per_weight;
    Pack spread = gram[2] - mean_time * gram[1] + time_lift, cross = gram[4] - mean * gram[1];
    Pack rss = energy - mean * gram[3] + ridge(energy + energy);
    const Pack length = to_pack(rows.lengths);
    const Pack settled = floor_ * rows.size, unsettled = rows.short_floor * rows.size;
    Pack inverse[kRoom + 1], lowest = length < double(kSettled) ? unsettled : settled;

    JAXSEG_UNROLL for (int i = 0; i <= order; ++i) {
      if (i) {
        Pack *row = gram + triangle(i + 2), scaled[kRoom + 1];
        const Pack lift = ridge(energy + max(row[i + 2], -row[i + 2]));
        const Pack lag_mean = row[0] * per_weight;
        Pack pivot = row[i + 2] - lag_mean * row[0] + lift;
        Pack time = row[1] - lag_mean * gram[1], target = row[2] - lag_mean * gram[3];
        JAXSEG_UNROLL for (int m = 1; m < i; ++m) {
          const Pack* above = gram + triangle(m + 2);
          Pack entry = row[m + 2] - lag_mean * above[0];
          JAXSEG_UNROLL for (int j = 1; j < m; ++j) entry -= scaled[j] * above[j + 2];
          row[m + 2] = entry, scaled[m] = entry * inverse[m];
          pivot -= scaled[m] * entry, time -= scaled[m] * above[1], target -= scaled[m] * above[2];
        }
        row[1] = time, row[2] = target, inverse[i] = 1 / max(pivot, lift);
        const Pack slope = time * inverse[i];
        rss -= target * target * inverse[i], cross -= slope * target, spread -= slope * time;
      }
      if constexpr (kRaw) {
        weighted[2 * i] = rss, weighted[2 * i + 1] = rss - cross * cross / max(spread, time_lift);
        continue;
      }
      const Pack flat = max(rss, lowest);
      lowest = length < double(kSettled + 2 * i + 2) ? unsettled : settled;
      const Pack sloped = max(rss - cross * cross / max(spread, time_lift), lowest) * factor[0];
      const auto has_room = length >= double(min_size_ + kRowsAParameter * (i + 1));
      weighted[i] = (must_trend_ ? sloped : has_room ? min(sloped, flat) : flat) * factor[i + 1];
    }
  }

  static inline const std::vector<double> kLogs = [] {
    std::vector<double> logs(kHighestOrder + 1);
    for (int p = 1; p <= kHighestOrder; ++p) logs[p] = std::log(p);
    return logs;
  }();

  const int max_order_, room_;
  const bool weighted_;
  const double ridge_;
  const int columns_, factor_columns_;
  int min_size_ = 0;
  bool must_trend_ = false, must_start_afresh_ = false;
  double floor_ = 0, trend_code_ = 0, log_span_ = 0;
  const double *values_ = nullptr, *end_ = nullptr;
  Numbers reversed_, sums_, factors_, log_sizes_, short_rates_;
  std::vector<char> named_;  // The rows from each position that a fresh start could leave out.
};

}  // namespace jaxseg
