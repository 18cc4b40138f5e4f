// The three-piece bound of docs/search.md, for costs that have no variance to estimate.
//
// A segment from a block to the tile is a head, the inner window and a tail, and costs at least
// their three fits. A block's heads are fitted once, and so are a tile's tails. One more fit then
// rules the block out, or leaves the few of its segments that may win.
#pragma once

#include <algorithm>
#include <cmath>
#include <type_traits>
#include <utility>
#include <vector>

#include "tile.h"

namespace jaxseg {

// Such costs have an `edge`: a segment's first rows, which only a leading window may hold.
template <class Costs, class = void>
constexpr bool kSifts = false;
template <class Costs>
constexpr bool kSifts<Costs, std::void_t<decltype(&Costs::edge)>> = true;

template <class Costs>
class Sieve {
 public:
  // A block of one tile's length, and what its inner window adds to a segment's cost at least.
  struct Leaf {
    int first;
    double inner;
  };

  Sieve(Costs& costs, Fits<Costs> fits) : costs_(costs), fits_(fits) {}

  JAXSEG_INLINE void reset(std::size_t positions, int stride) {
    heads_.resize(positions), lowest_.resize((positions >> kLeaf) * stride);
    has_heads_.assign(positions >> kLeaf, false), to_beat_.resize(stride);
    for (std::size_t block = log_lengths_.size(); block <= positions >> kLeaf; ++block) {
      log_lengths_.push_back(std::log(block * kTile + 1));
    }
    leaves_.size = 0;
  }

  JAXSEG_INLINE bool empty() const { return leaves_.empty(); }

  JAXSEG_INLINE bool take(int first, const Tile& tile) {
    const bool is_whole = tile.last_stop - tile.first_stop == kTile - 1;
    if (!is_whole || !costs_.classes() || inner_start(first) > tile.first_stop) return false;
    if (!has_heads_[first >> kLeaf]) fit_heads(first, tile);
    leaves_.reserve_more(1), leaves_.push({first, 0});
    return true;
  }

  // Drops the blocks that lose as a whole, and tells the cover by how much.
  template <class Cover>
  JAXSEG_INLINE void screen(const Tile& tile, Cover& cover) {
    if (leaves_.empty()) return;
    fit_tails(tile);
    leaves_.pad();
    for (int at = 0; at < leaves_.size; at += kPack) fit_inner(&leaves_.items[at], tile);
    for (int at = 0, count = std::exchange(leaves_.size, 0); at < count; ++at) {
      const Leaf leaf = leaves_.items[at];
      const double* lowest = &lowest_[std::size_t(leaf.first >> kLeaf) * tile.stride];
      Pack rooms = splat(kInfinity);
      for (int lane = 0; lane < tile.stride; lane += kPack) {
        // A start out of reach and a stop not yet reached give NaN, which `min` discards.
        rooms = min(load(lowest + lane) + leaf.inner - load(&to_beat_[lane]), rooms);
      }
      const double room = least(rooms);
      // The cover's own bound drops the heads and the tails.
      cover.note_room(leaf.first, room - costs_.slack() * 2 * kTile);
      leaves_.push(leaf, room <= tile.clearance);
    }
  }

  // Queues the segments that may win from the nearest block that is left.
  JAXSEG_INLINE void sift(const Tile tile, Queue<Box>& segments) {
    const Leaf leaf = leaves_.items[--leaves_.size];
    segments.reserve_more(kTile * kTile);
    Box* end = &segments.items[segments.size];
    for (int start = leaf.first; start < leaf.first + kTile; ++start) {
      const double *entry = tile.entry(start), so_far = heads_[start] + leaf.inner - tile.clearance;
      if (!may_beat(entry, so_far, to_beat_.data(), tile)) continue;
      for (int k = std::max(start + tile.min_size - tile.first_stop, 0); k < kTile; ++k) {
        *end = Box::of(start, 0, k, 0);
        end += may_beat(entry, so_far + tails_[k], tile.best(k), tile);
      }
    }
    segments.size = end - segments.items.data();
  }

 private:
  JAXSEG_INLINE int inner_start(int first) const { return first + kTile - 1 + costs_.edge(); }

  static JAXSEG_INLINE bool may_beat(const double* entry, double cost, const double* best,
                                     const Tile& tile) {
    Bits wins = (Bits)(load(entry) + cost <= load(best));
    for (int lane = kPack; lane < tile.stride; lane += kPack) {
      wins |= (Bits)(load(entry + lane) + cost <= load(best + lane));
    }
    return any(wins);
  }

  // The least over the classes. An empty window costs nothing, and a failed fit rules nothing out.
  JAXSEG_INLINE Pack fit(const int* starts, const int* stops, bool leading, const Pack* prices) {
    Pack fits[Costs::kClasses], lowest = splat(kInfinity);
    int firsts[kPack];
    for (int k = 0; k < kPack; ++k) {
      firsts[k] = std::min(starts[k], stops[k] - 1 - leading * costs_.edge());
    }
    fits_(costs_, firsts, stops, leading, fits);
    for (int c = 0; c < Costs::kClasses; ++c) {
      const Pack found = to_pack(firsts) == to_pack(starts) ? fits[c] : Pack{};
      lowest = min(max(found, splat(-kHuge)) + (prices ? prices[c] : Pack{}), lowest);
    }
    return lowest;
  }

  JAXSEG_INLINE void fit_heads(int first, const Tile& tile) {
    const int stop = inner_start(first), stops[kPack] = {stop, stop, stop, stop};
    for (int start = first; start < first + kTile; start += kPack) {
      const int starts[kPack] = {start, start + 1, start + 2, start + 3};
      store(&heads_[start], fit(starts, stops, true, nullptr));
    }
    for (int lane = 0; lane < tile.stride; lane += kPack) {
      Pack lowest = splat(kInfinity);
      for (int start = first; start < first + kTile; ++start) {
        lowest = min(load(tile.entry(start) + lane) + heads_[start], lowest);
      }
      store(&lowest_[std::size_t(first >> kLeaf) * tile.stride + lane], lowest);
    }
    has_heads_[first >> kLeaf] = true;
  }

  JAXSEG_INLINE void fit_tails(const Tile& tile) {
    const int start = tile.first_stop, starts[kPack] = {start, start, start, start};
    for (int k = 0; k < kTile; k += kPack) {
      const int stops[kPack] = {start + k, start + k + 1, start + k + 2, start + k + 3};
      store(tails_ + k, fit(starts, stops, false, nullptr));
    }
    for (int lane = 0; lane < tile.stride; lane += kPack) {
      Pack highest = splat(-kInfinity);
      for (int k = 0; k < kTile; ++k) highest = max(load(tile.best(k) + lane) - tails_[k], highest);
      store(&to_beat_[lane], highest);
    }
  }

  // With the price of each class at the length of the block's shortest segment.
  JAXSEG_INLINE void fit_inner(Leaf* leaves, const Tile& tile) {
    int starts[kPack], stops[kPack];
    Pack prices[Costs::kClasses];
    for (int k = 0; k < kPack; ++k) {
      starts[k] = inner_start(leaves[k].first), stops[k] = tile.first_stop;
      const double log_length = log_lengths_[(tile.first_stop - leaves[k].first) / kTile - 1];
      for (int c = 0; c < Costs::kClasses; ++c) prices[c][k] = costs_.price(c, log_length);
    }
    const Pack inner = fit(starts, stops, false, prices);
    for (int k = 0; k < kPack; ++k) leaves[k].inner = inner[k];
  }

  static constexpr double kHuge = 1e300;
  Costs& costs_;
  const Fits<Costs> fits_;
  Queue<Leaf> leaves_;
  double tails_[kTile];
  // By start; by block, the least entry and head in each lane; and likewise for the tile's stops.
  Numbers heads_, lowest_, to_beat_;
  std::vector<double> log_lengths_;  // Of the shortest segment, by the blocks in between.
  std::vector<char> has_heads_;
};

}  // namespace jaxseg
