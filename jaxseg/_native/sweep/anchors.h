// The split bound of docs/search.md, which rules out a block of starts of any size with one fit.
//
// A block is anchored a little after its last start. Two fits are never worse than one, so a path
// through the block costs at least the best path to the anchor, plus a fit from there on.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tile.h"

namespace jaxseg {

// It takes tiles with one pack of lanes.
template <class Costs>
class Anchors {
 public:
  Anchors(Costs& costs, Fits<Costs> fits) : costs_(costs), fits_(fits) {}

  JAXSEG_INLINE void reset(int length) {
    classes_ = costs_.classes(), least_rate_ = costs_.least_rate();
    index_.assign((length >> (kFirstLevel - 1)) + 2, -1);
    paths_.clear(), walked_.clear();
  }

  // Anchors each block that has just come of age, if that would replace enough tests.
  JAXSEG_INLINE void begin(const Tile& tile) {
    const int stop = tile.first_stop - 2 * kGap;
    for (int level = kFirstLevel; level <= kLastLevel; level += 2) {
      const int size = 1 << level, first = stop - size;
      if (first < 0 || stop % size) break;
      int fits = 0;
      for (auto at = walked_.rbegin(); at != walked_.rend() && at->first >= first; ++at) {
        fits += at->first < first + size / 2 ? at->fits : 0;
      }
      if (fits >= std::min(2 * kPack, size / (2 * kTile)) && !holds_winner(first, size, tile)) {
        add(first, level, tile.entries);
      }
    }
    walked_.clear();
    is_counting_ = (stop + kTile) % (1 << kFirstLevel) == 0;
  }

  // The size of the largest anchored block here that is ruled out, or zero. The sweep asks this
  // of each part of its cover in turn.
  JAXSEG_INLINE int skip(int first, int least_level, const Tile& tile) {
    if (is_counting_) walked_.push_back({first, 1});
    if (first & ((1 << kFirstLevel) - 1)) return 0;
    const int aligned = __builtin_ctz(first | 1 << kLastLevel) & ~1;
    for (int level = aligned; level >= std::max(least_level, kFirstLevel); level -= 2) {
      const int size = 1 << level;
      if (first + size >= tile.first_stop || slot(first, level) < 0) continue;
      if (holds_winner(first, size, tile)) continue;
      const double spare = room(first, level, tile);
      // Behind a break the plain bound is cheaper, and merges blocks without fitting their starts.
      if (spare > costs_.slack() * (size + 2 * kTile)) slot(first, level) = -1;
      if (!(spare > tile.clearance)) continue;
      if (is_counting_) walked_.back().fits = kPack;
      return size;
    }
    return 0;
  }

 private:
  // Blocks have 2^level starts, from this level up in steps of two.
  static constexpr int kFirstLevel = 8, kLastLevel = 20;
  // From a block to its anchor, and again to the first stop that it is used for.
  static constexpr int kGap = 32;

  // A part of the last tile's cover, and the fits that its test took.
  struct Walked {
    int first, fits;
  };

  // Whether the path to the tile's last stop begins its last segment here, as far as is known.
  static JAXSEG_INLINE bool holds_winner(int first, int size, const Tile& tile) {
    const Pack winners =
        load(tile.origins + (tile.last_stop - tile.first_stop) * kPack) - double(first);
    return least(winners < 0 ? splat(kInfinity) : winners) < size;
  }

  // `entry` has a row for each start. The block's last row of paths is for `least_rate`.
  JAXSEG_INLINE void add(int first, int level, const double* entry) {
    const int stop = first + (1 << level), anchor = stop + kGap;
    slot(first, level) = paths_.size() / kPack;
    paths_.resize(paths_.size() + (classes_ + 1) * kPack, kInfinity);
    double* paths = &paths_[std::size_t(slot(first, level)) * kPack];
    const int anchors[kPack] = {anchor, anchor, anchor, anchor};
    for (int start = first; start < stop; start += kPack) {
      const int starts[kPack] = {start, start + 1, start + 2, start + 3};
      Pack fits[Costs::kClasses + 1];
      fits_(costs_, starts, anchors, true, fits);
      fits[classes_] = least_rate_ * (double(anchor) - to_pack(starts));
      for (int c = 0; c <= classes_; ++c) {
        Pack best = load(paths + c * kPack);
        for (int k = 0; k < kPack; ++k) {
          best = min(load(entry + std::size_t(start + k) * kPack) + fits[c][k], best);
        }
        store(paths + c * kPack, best);
      }
    }
  }

  // By how much every path through the block must lose, at any stop of the tile. The stops are
  // taken in fours, and singly where that fails, since an outlier must not undo every block.
  JAXSEG_INLINE double room(int first, int level, const Tile& tile) {
    const int stop = first + (1 << level);
    const double log_shortest = std::log(tile.first_stop - stop + 1);
    const double* paths = &paths_[std::size_t(slot(first, level)) * kPack];
    Pack priced[Costs::kClasses + 1];
    double least_price = kInfinity;
    for (int c = 0; c < classes_; ++c) {
      const double price = costs_.price(c, log_shortest);
      priced[c] = load(paths + c * kPack) + price, least_price = std::min(least_price, price);
    }
    priced[classes_] = load(paths + classes_ * kPack) + least_price;

    Pack rooms = rooms_of(priced, stop + kGap, tile.first_stop, kPack, tile);
    for (int k = 0; k < kPack; ++k) {
      if (rooms[k] > tile.clearance) continue;
      rooms[k] = least(rooms_of(priced, stop + kGap, tile.first_stop + k * kPack, 1, tile));
      if (!(rooms[k] > tile.clearance)) return -kInfinity;
    }
    return least(rooms);
  }

  // Each block is kept at its midpoint, which no other shares.
  JAXSEG_INLINE int& slot(int first, int level) {
    return index_[(first + (1 << level) / 2) >> (kFirstLevel - 1)];
  }

  // For four runs of `width` stops. A fit is at least a concave function of its length, given the
  // fit to the first stop, so a chord lies under each run.
  JAXSEG_INLINE Pack rooms_of(const Pack* priced, int anchor, int first_stop, int width,
                              const Tile& tile) {
    const int anchors[kPack] = {anchor, anchor, anchor, anchor};
    int stops[kPack];
    for (int k = 0; k < kPack; ++k) stops[k] = std::min(first_stop + k * width, tile.last_stop);
    Pack fits[Costs::kClasses], rooms;
    fits_(costs_, anchors, stops, false, fits);
    const Pack near = to_pack(stops) - double(anchor), far = near + double(width - 1);
    const double variances = costs_.variances();
    const Pack growth = variances ? far / near : splat(1);
    const Pack thinning = 0.5 * variances * far * log(growth);
    for (int k = 0; k < kPack; ++k) {
      Pack at_near = splat(kInfinity), at_far = at_near, room = at_near;
      for (int c = 0; c < classes_; ++c) {
        at_near = min(priced[c] + fits[c][k], at_near);
        at_far = min(priced[c] + (fits[c][k] * growth[k] - thinning[k]), at_far);
      }
      const Pack rise = at_near == kInfinity ? Pack{} : (at_far - at_near) / double(kPack - 1);
      for (int j = 0; j < width && stops[k] + j <= tile.last_stop; ++j) {
        const Pack flat = priced[classes_] + least_rate_ * (near[k] + j);
        const Pack bound = max(at_near + rise * double(j), flat);
        const Pack best = load(tile.best(stops[k] + j - tile.first_stop));
        room = min(room, bound == kInfinity ? bound : bound - best);
      }
      rooms[k] = least(room);
    }
    return rooms;
  }

  Costs& costs_;
  const Fits<Costs> fits_;
  int classes_ = 0;
  bool is_counting_ = false;  // Whether the next tile may anchor a block.
  double least_rate_ = 0;  // What no position can cost less than, which serves flat stretches.
  std::vector<int> index_;
  std::vector<Walked> walked_;
  Numbers paths_;
};

}  // namespace jaxseg
