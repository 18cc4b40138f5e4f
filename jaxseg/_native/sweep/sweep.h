// The search of _search/engine/sweep.py, with the fine-grained branching that a CPU is good at.
//
// It takes a tile of stops at a time, and fits only the segments that cover.h cannot rule out.
// Where no break lets its blocks grow, anchors.h rules out runs of them together. For costs with
// no variance to estimate, sieve.h takes its smallest blocks.
#pragma once

#include <algorithm>
#include <cstdint>
#include <type_traits>
#include <utility>
#include <vector>

#include "anchors.h"
#include "cover.h"
#include "sieve.h"
#include "tile.h"

namespace jaxseg {

// One row of a `Problem` and of its `Swept`; see _search/problem.py.
struct Task {
  int length, min_size, lanes;
  bool chained;
  double quantum, clearance;
  const double* penalty;
  double* value;
  std::int32_t* origin;
};

// Shared with Python, which reads the first field and sets the second while the sweep runs.
struct Control {
  std::int64_t positions_done, stop_requested;
};

// Costs may bound their segments under `kShort` positions without a fit, by `least_short`.
template <class Costs, class = void>
constexpr int kShortOf = 0;
template <class Costs>
constexpr int kShortOf<Costs, std::void_t<decltype(Costs::kShort)>> = Costs::kShort;

template <class Costs>
class Sweep {
 public:
  Sweep(Costs& costs, Fits<Costs> fits)
      : costs_(costs), cover_(costs), anchors_(costs, fits), sieve_(costs, fits) {}

  JAXSEG_INLINE void run(const Task& task, Control& control) {
    begin(task);
    for (tile_ = 0; tile_ <= task.length; tile_ += kTile) {
      if (__atomic_load_n(&control.stop_requested, __ATOMIC_RELAXED)) return;
      last_stop_ = std::min(tile_ + kTile - 1, task.length);
      queue_winners();
      const auto end = best_.begin() + (last_stop_ - tile_ + 1) * stride_;
      std::fill(best_.begin(), end, kInfinity), std::fill(end, best_.end(), -kInfinity);
      std::fill(origin_.begin(), origin_.end(), 0);
      has_within_ = kShortOf<Costs> < kTile;
      if (has_within_) queue_within_tile();
      for (bool is_first = true;; is_first = false) {
        settle();
        if (is_first) {
          queue_cover();
        } else if (record()) {
          break;
        } else {
          has_within_ = true, queue_within_tile();
        }
      }
      __atomic_fetch_add(&control.positions_done, kTile, __ATOMIC_RELAXED);
    }
    std::copy_n(&best_[(task.length & (kTile - 1)) * stride_], task.lanes, task.value);
  }

 private:
  // An origin is a start, with the ceiling of its fit as a fraction of this.
  static constexpr int kOrders = 64;
  static constexpr int kFlood = 40;  // Boxes of one size.

  JAXSEG_INLINE void begin(const Task& task) {
    task_ = task;
    stride_ = round_up(task.lanes);
    const std::size_t positions = task.length + kTile;
    entry_.resize(positions * stride_);
    cover_.reset(positions, stride_);
    if constexpr (kSifts<Costs>) sieve_.reset(positions, stride_);
    best_.resize(kTile * stride_);
    origin_.resize(kTile * stride_);
    // Paths with a set number of breaks are too often nearly tied.
    anchoring_ = Costs::kClasses && !task.chained && stride_ == kPack;
    if constexpr (Costs::kClasses > 0) {
      anchoring_ &= costs_.classes() > 0;
      if (anchoring_) anchors_.reset(task.length);
    }
  }

  JAXSEG_INLINE double* entry(int position) { return &entry_[std::size_t(position) * stride_]; }

  JAXSEG_INLINE void queue_segments(int start, int first_stop, int stops, int ceiling) {
    Queue<Box>& segments = cover_.queue(0);
    segments.reserve_more(stops);
    for (int stop = first_stop; stop < first_stop + stops; ++stop) {
      segments.push(Box::of(start, 0, stop - tile_, ceiling), stop - start >= task_.min_size);
    }
  }

  JAXSEG_INLINE bool may_win(int start, int stop) {
    if constexpr (kShortOf<Costs> > 0) {
      if (stop - start >= kShortOf<Costs>) return true;
      const double least_cost = costs_.least_short(start, stop) - task_.clearance;
      Bits wins = {};
      for (int lane = 0; lane < stride_; lane += kPack) {
        wins |= load(entry(start) + lane) + least_cost < load(&best_[(stop - tile_) * stride_ + lane]);
      }
      return any(wins);
    }
    return true;
  }

  // These only set the values to beat, and the cover holds them too. So they need no order
  // above the one that they won with.
  JAXSEG_INLINE void queue_winners() {
    const double* winners = &origin_[(kTile - 1) * stride_];
    for (int lane = 0; tile_ && lane < task_.lanes; ++lane) {
      const int start = winners[lane];
      if (lane && start == int(winners[lane - 1])) continue;
      queue_segments(start, tile_, last_stop_ - tile_ + 1, (winners[lane] - start) * kOrders);
    }
  }

  // By length, so that a pack holds segments that allow the same orders.
  JAXSEG_INLINE void queue_within_tile() {
    Queue<Box>& segments = cover_.queue(0);
    segments.reserve_more(kTile * kTile / 2);
    Box* end = &segments.items[segments.size];
    for (int length = task_.min_size; length < kTile; ++length) {
      for (int k = length; k <= last_stop_ - tile_; ++k) {
        *end++ = Box::of(tile_ + k - length, 0, k, costs_.highest_order());
      }
    }
    segments.size = end - segments.items.data();
  }

  JAXSEG_INLINE Tile tile() const {
    return {tile_,           last_stop_,    task_.min_size, stride_,
            task_.clearance, entry_.data(), best_.data(),   origin_.data()};
  }

  JAXSEG_INLINE void queue_cover() {
    const Tile now = tile();
    if constexpr (Costs::kClasses > 0) {
      if (anchoring_) anchors_.begin(now);
    }
    for (int first = 0, size; first < tile_ && first <= last_stop_ - now.min_size; first += size) {
      if constexpr (Costs::kClasses > 0) {
        if (anchoring_ && (size = anchors_.skip(first, cover_.level(first), now))) continue;
      }
      size = 1 << cover_.merge(first, now);
      if constexpr (kSifts<Costs>) {
        if (size == kTile && sieve_.take(first, now)) continue;
      }
      cover_.queue_block(first, now);
    }
    if constexpr (kSifts<Costs>) sieve_.screen(now, cover_);
  }

  // Takes the largest boxes first, so that packs are full. But a flood of small ones means that
  // the values to beat are poor, and then the nearest go right down to their fits.
  JAXSEG_INLINE void settle() {
    for (;;) {
      int depth = 0;
      while (depth <= kLeaf && cover_.queue(depth).size < kFlood) ++depth;
      if constexpr (kSifts<Costs>) {
        if (depth && !sieve_.empty()) {
          sieve_.sift(tile(), cover_.queue(0));
          continue;
        }
      }
      while (depth > kLeaf || (depth >= 0 && cover_.queue(depth).empty())) --depth;
      if (depth < 0) return;
      depth ? cover_.test(depth, tile()) : fit_queued();
    }
  }

  // Fits the queued segments exactly. Those within the tile wait for their starts' entries.
  JAXSEG_INLINE void fit_queued() {
    Queue<Box>& segments = cover_.queue(0);
    if constexpr (kShortOf<Costs> > 0) {
      for (int at = 0, count = std::exchange(segments.size, 0); at < count; ++at) {
        const Box one = segments.items[at];
        segments.push(one, one.start() >= tile_ || may_win(one.start(), tile_ + one.offset()));
      }
    }
    segments.pad();
    const double rounder = task_.quantum * 0x1.8p52;
    for (int at = 0; at < segments.size; at += kPack) {
      const Box* boxes = &segments.items[at];
      const Bits words = words_of(boxes);
      int starts[kPack], stops[kPack], ceiling = 0;
      store(starts, starts_of(words)), store(stops, tile_ + offsets_of(words));
      for (int k = 0; k < kPack; ++k) ceiling = std::max(ceiling, boxes[k].ceiling());
      const Pack costs = (costs_.exact(starts, stops, ceiling) + rounder) - rounder;
      for (int k = 0; k < kPack; ++k) {
        if (starts[k] >= tile_) {
          within_[stops[k] - tile_][starts[k] - tile_] = costs[k];
        } else {
          offer(starts[k], stops[k], costs[k], ceiling);
        }
      }
    }
    segments.size = 0;
  }

  // Keeps the segment in each lane where it ends the best path. Ties go to the earliest start.
  JAXSEG_INLINE void offer(int first, int stop, double cost, int ceiling) {
    const int row = (stop - tile_) * stride_;
    const Pack start = splat(first + double(ceiling) / kOrders);
    for (int lane = 0; lane < stride_; lane += kPack) {
      const Pack total = load(entry(first) + lane) + cost;
      const Pack best = load(&best_[row + lane]), origin = load(&origin_[row + lane]);
      const Pack tied = total == best ? min(start, origin) : origin;
      store(&origin_[row + lane], total < best ? start : tied);
      store(&best_[row + lane], min(total, best));
    }
  }

  // These come in order, after every earlier start, so none wins a tie.
  JAXSEG_INLINE void offer_within(int k) {
    for (int lane = 0; lane < stride_; lane += kPack) {
      Pack best = load(&best_[k * stride_ + lane]), origin = load(&origin_[k * stride_ + lane]);
      Pack start = splat(tile_ + double(costs_.highest_order()) / kOrders);
      for (int first = 0; first <= k - task_.min_size; ++first, start += 1) {
        const Pack total = load(entry(tile_ + first) + lane) + within_[k][first];
        origin = total < best ? start : origin, best = min(total, best);
      }
      store(&best_[k * stride_ + lane], best), store(&origin_[k * stride_ + lane], origin);
    }
  }

  // Finishes the stops in order, since each becomes a start for those after it. It gives up
  // if a segment within the tile has not been fitted and may win.
  JAXSEG_INLINE bool record() {
    const int shift = task_.chained;
    for (int k = 0; k < kTile; ++k) {
      const int position = tile_ + k;
      double* ready = entry(position);
      std::fill_n(ready, stride_, kInfinity);
      if (position > last_stop_) continue;
      for (int first = 0; first <= k - task_.min_size && !has_within_; ++first) {
        if (may_win(tile_ + first, position)) return false;
      }
      if (has_within_ && k >= task_.min_size) offer_within(k);
      for (int lane = 0; lane < task_.lanes; ++lane) {
        task_.origin[std::size_t(position) * task_.lanes + lane] = origin_[k * stride_ + lane];
        if (lane >= shift) ready[lane] = best_[k * stride_ + lane - shift] + task_.penalty[lane];
      }
      if (!position) std::fill_n(ready, task_.chained ? 1 : task_.lanes, 0);
    }
    cover_.extend(tile());
    return true;
  }

  Costs& costs_;
  Cover<Costs> cover_;
  Anchors<Costs> anchors_;
  Sieve<Costs> sieve_;
  bool anchoring_ = false, has_within_ = false;
  Task task_{};
  int stride_ = 0, tile_ = 0, last_stop_ = 0;
  Numbers entry_, best_, origin_;
  double within_[kTile][kTile];
};

}  // namespace jaxseg
