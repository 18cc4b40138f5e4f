// Narrows the starts behind a tile of stops down to the segments that have to be fitted.
//
// The starts are covered by aligned blocks whose sizes are powers of two. The cover persists from
// tile to tile: a block whose bound fails is split, and two siblings whose bounds hold with room
// to spare are merged. A box of starts and stops takes one fit, which bounds each of its quarters.
// Only the quarters that fail get fits of their own.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "tile.h"

namespace jaxseg {

template <class Costs>
class Cover {
 public:
  explicit Cover(Costs& costs) : costs_(costs) {}

  JAXSEG_INLINE void reset(std::size_t positions, int stride) {
    slopes_.resize(positions * stride);
    blocks_.assign(positions >> kLeaf, Block{kLeaf, false, kLeaf});
  }

  // The boxes with 2^depth stops that wait for a test. Those of depth zero are single segments.
  JAXSEG_INLINE Queue<Box>& queue(int depth) { return queues_[depth]; }

  JAXSEG_INLINE int level(int first) const { return blocks_[first >> kLeaf].level; }

  // Takes in the tile's own positions as starts, once they have their entries.
  JAXSEG_INLINE void extend(const Tile& tile) {
    for (int level = 1; level <= kLeaf; ++level) {
      for (int at = 0; at < kTile; at += 1 << level) fit_slope(tile.first_stop + at, level, tile);
    }
  }

  // The level of the block that begins here, after merging it if it and its sibling had room.
  JAXSEG_INLINE int merge(int first, const Tile& tile) {
    Block& block = blocks_[first >> kLeaf];
    const int size = 1 << block.level;
    if (block.roomy && !(first & size) && first + 2 * size <= tile.first_stop) {
      const Block& sibling = blocks_[(first + size) >> kLeaf];
      block.level += sibling.roomy && sibling.level == block.level;
      if (block.level > block.sloped) fit_slope(first, ++block.sloped, tile);
    }
    block.roomy = false;
    return block.level;
  }

  // Doubling a block drops as many starts again.
  JAXSEG_INLINE void note_room(int first, double room) {
    blocks_[first >> kLeaf].roomy = room > costs_.slack() * (1 << level(first));
  }

  JAXSEG_INLINE void queue_block(int first, const Tile& tile) {
    if (!is_worth_a_test(first, level(first), 0, kLeaf, tile)) {
      return queue_parts(first, level(first), 0, kLeaf, tile);
    }
    queues_[kLeaf].reserve_more(1);
    queues_[kLeaf].push(Box::of(first, level(first), 0, costs_.highest_order()));
  }

  // Tests the last boxes of a queue. Each stage is a chain of slow operations. Run for several
  // packs in turn, the chains overlap.
  JAXSEG_INLINE void test(int depth, const Tile tile) {
    Box staged[kStaged * kPack];
    const int count = stage(depth, staged), packs = round_up(count) / kPack;
    typename Costs::Bound bounds[kStaged];
    Pack spans[kStaged], unused[kStaged], heights[kStaged], rates[kStaged];
    Pack gaps[kStaged][kQuarters];
    for (int p = 0; p < packs; ++p) {
      const Box* boxes = staged + p * kPack;
      const Bits words = words_of(boxes);
      const Ints low = __builtin_convertvector(words, Ints), one = {1, 1, 1, 1};
      const Ints first = starts_of(words);
      const Ints start = first + (one << (low >> Box::kLevelBit)) - 1;
      const Ints stop = tile.first_stop + offsets_of(words);
      const Ints end = stop + ((1 << depth) - 1), excess = end - tile.last_stop;
      const Ints beyond = excess & (excess > 0), length = end - beyond - first;
      int starts[kPack], stops[kPack], longest[kPack], ceiling = 0;
      store(starts, start), store(stops, stop), store(longest, length);
      for (int k = 0; k < kPack; ++k) ceiling = std::max(ceiling, boxes[k].ceiling());
      spans[p] = to_pack(length - (stop - start)), unused[p] = to_pack(beyond);
      if (tile.first_stop > kCachedLength && depth == kLeaf && p + 1 < packs) {
        for (int k = 0; k < kPack; ++k) prefetch(boxes[kPack + k], tile);
      }
      costs_.bound(starts, stops, longest, ceiling, bounds[p]);
    }
    for (int p = 0; p < packs; ++p) {
      const Line line = bounds[p].line();
      const Pack rate = (line.at_longest - line.at_shortest) / spans[p];
      const auto is_finite = rate - rate == 0;
      heights[p] = is_finite ? line.at_longest + rate * unused[p] : splat(-kInfinity);
      rates[p] = is_finite ? rate : Pack{};
    }
    for (int p = 0; p < packs; ++p) {
      const Box* boxes = staged + p * kPack;
      // With the usual sizes as constants the loops unroll.
      Tile usual = tile;
      usual.stride = kPack;
      switch (tile.stride == kPack ? depth : 0) {
        case 1: find_gaps(boxes, 1, heights[p], rates[p], usual, gaps[p]); break;
        case 2: find_gaps(boxes, 2, heights[p], rates[p], usual, gaps[p]); break;
        case 3: find_gaps(boxes, 3, heights[p], rates[p], usual, gaps[p]); break;
        case 4: find_gaps(boxes, 4, heights[p], rates[p], usual, gaps[p]); break;
        default: find_gaps(boxes, depth, heights[p], rates[p], tile, gaps[p]);
      }
    }
    queues_[depth - 1].reserve_more(kQuarters * count);
    for (int p = 0; p < packs; ++p) {
      Bits ceilings[kQuarters] = {};
      bounds[p].ceilings(gaps[p], ceilings);
      const int used = std::min(kPack, count - p * kPack);
      queue_quarters(staged + p * kPack, used, depth, gaps[p], ceilings, tile);
    }
  }

 private:
  static constexpr int kCachedLength = 4096;
  static constexpr int kStaged = 8;  // Packs of boxes.
  static constexpr int kCheapOrder = 4;

  struct Block {
    std::int8_t level;
    bool roomy;
    std::int8_t sloped;  // The highest level that has its slope, of the blocks that begin here.
  };

  // Each block of two or more starts keeps its slope at its midpoint, which no other shares.
  JAXSEG_INLINE double* slope(int first, int level, const Tile& tile) {
    return &slopes_[std::size_t(first + (1 << level) / 2) * tile.stride];
  }

  // The steepest line from the block's first entry that stays under the rest.
  JAXSEG_INLINE void fit_slope(int first, int level, const Tile& tile) {
    for (int lane = 0; lane < tile.stride; lane += kPack) {
      const Pack base = load(tile.entry(first) + lane);
      Pack steepest = splat(kInfinity);
      for (int run = 1; run < 1 << level; ++run) {
        // Two entries out of reach give NaN, which this order of arguments discards.
        steepest = min((load(tile.entry(first + run) + lane) - base) * (1.0 / run), steepest);
      }
      store(slope(first, level, tile) + lane, steepest);
    }
  }

  JAXSEG_INLINE void set_level(int first, int level) {
    blocks_[first >> kLeaf].level = level, blocks_[first >> kLeaf].roomy = false;
  }

  // A bound that drops over half of the segment all but always fails.
  JAXSEG_INLINE bool is_worth_a_test(int first, int level, int offset, int depth,
                                     const Tile& tile) const {
    const int inner = tile.first_stop + offset - (first + (1 << level) - 1);
    const int longest = tile.first_stop + offset + (1 << depth) - 1 - first;
    return inner >= costs_.shortest_bound() && (level > kLeaf || 2 * inner >= longest);
  }

  // Splits a box until its parts are worth a test. Their own parts then are too.
  void queue_parts(int first, int level, int offset, int depth, const Tile& tile) {
    const int first_stop = tile.first_stop + offset;
    const int last_stop = std::min(first_stop + (1 << depth) - 1, tile.last_stop);
    if (first_stop > last_stop || last_stop - first < tile.min_size) return;
    if (!level || is_worth_a_test(first, level, offset, depth, tile)) {
      queues_[depth].reserve_more(1);
      return queues_[depth].push(Box::of(first, level, offset, costs_.highest_order()));
    }
    const int half = 1 << (level - 1), part_depth = std::min(depth, level - 1);
    for (const int start : {first, first + half}) {
      if (level > kLeaf) set_level(start, level - 1);
      for (int at = offset; at < offset + (1 << depth); at += half) {
        queue_parts(start, level - 1, at, part_depth, tile);
      }
    }
  }

  // Pops boxes to test and pads them to whole packs. A pack is fitted up to its highest ceiling,
  // so high ones go to the front and low ones to the back.
  JAXSEG_INLINE int stage(int depth, Box* staged) {
    Queue<Box>& queue = queues_[depth];
    const int count = std::min(kStaged * kPack, queue.size);
    const Box* boxes = &queue.items[queue.size -= count];
    if (depth == kLeaf || costs_.highest_order() <= kCheapOrder) {
      for (int i = 0; i < count; ++i) staged[i] = boxes[i];
    } else {
      for (int i = 0, front = 0, back = count - 1; i < count; ++i) {
        const bool is_high = boxes[i].ceiling() > kCheapOrder;
        staged[front] = staged[back] = boxes[i];
        front += is_high, back -= !is_high;
      }
    }
    for (int i = count; i < round_up(count); ++i) staged[i] = staged[count - 1];
    return count;
  }

  // In a long segment the blocks' rows are far apart, and no longer in the cache.
  JAXSEG_INLINE void prefetch(Box box, const Tile& tile) {
    const int size = 1 << box.level();
    costs_.prefetch(box.start() + size - 1, tile.last_stop - box.start());
    for (const int first : {box.start(), box.start() + size / 2}) {
      __builtin_prefetch(tile.entry(first));
      __builtin_prefetch(slope(first, box.level() - 1, tile));
    }
  }

  // How far a pack's lines fall short of ruling out each quarter, in the lane where that is most.
  JAXSEG_INLINE void find_gaps(const Box* boxes, int depth, Pack heights, Pack rates,
                               const Tile& tile, Pack* gaps) {
    Pack rooms[kQuarters][kPack];
    for (int k = 0; k < kPack; ++k) {
      Pack own[kQuarters];
      rooms_under(boxes[k], depth, heights[k], rates[k], tile, own);
      for (int q = 0; q < kQuarters; ++q) rooms[q][k] = own[q];
    }
    for (int q = 0; q < kQuarters; ++q) gaps[q] = tile.clearance - least_of_each(rooms[q]);
  }

  // By how much every path through each quarter of the box must lose in each lane, given a line
  // under its costs. Quarter 2 i + j has half i of the starts and half j of the stops.
  JAXSEG_INLINE void rooms_under(Box box, int depth, double at_longest, double rate,
                                 const Tile& tile, Pack* rooms) {
    const int level = (depth < kLeaf ? depth : box.level()) - 1;
    const int starts = 1 << level, stops = 1 << (depth - 1);
    for (int q = 0; q < kQuarters; ++q) rooms[q] = splat(kInfinity);
    int lane = 0;
    do {
      const double *early = tile.best(box.offset()) + lane, *late = early + stops * tile.stride;
      Pack to_beat[] = {load(early), load(late)};
      for (int k = tile.stride; k < stops * tile.stride; k += tile.stride) {
        to_beat[0] = max(to_beat[0] + rate, load(early + k));
        to_beat[1] = max(to_beat[1] + rate, load(late + k));
      }
      to_beat[0] += rate * stops;
      for (int i = 0; i < 2; ++i) {
        const int first = box.start() + i * starts;
        const double height = i ? at_longest - rate * starts : at_longest;
        Pack lowest = load(tile.entry(first) + lane) + height;
        if (level) {
          // A block that begins out of reach is ruled out only if all of it is.
          const Pack rise = load(slope(first, level, tile) + lane);
          lowest += min(rise - rate, Pack{}) * double(starts - 1);
          lowest = rise == -kInfinity ? rise : lowest;
        }
        // Starts out of reach and stops beyond the end may give NaN, which `min` discards.
        for (int j = 0; j < 2; ++j) rooms[2 * i + j] = min(lowest - to_beat[j], rooms[2 * i + j]);
      }
    } while ((lane += kPack) < tile.stride);
  }

  // Queues the quarters that a pack's bounds fell short of ruling out, by `gaps`.
  JAXSEG_INLINE void queue_quarters(const Box* boxes, int count, int depth, const Pack* gaps,
                                    const Bits* ceilings, const Tile& tile) {
    const int half = 1 << (depth - 1);
    const Bits words = words_of(boxes), highest = words & Box::kField;
    const Bits starts = (Bits)((Unsigned)words >> Box::kStartBit);
    const Bits offsets = (Bits)((Unsigned)words >> Box::kOffsetBit) & Box::kField;
    Bits quarters[kQuarters], wanted[kQuarters];
    for (int q = 0; q < kQuarters; ++q) {
      const int later_start = q / 2 * half, later_stop = q % 2 * half;
      const Bits own = ceilings[q];
      quarters[q] = words - highest + (own < highest ? own : highest) +
                    (Box::of(later_start, 0, later_stop, 0).word - Box::of(0, 1, 0, 0).word);
      const Bits earliest = starts + (later_start + tile.min_size);
      wanted[q] = (Bits)(gaps[q] >= 0) & (Bits)(earliest <= tile.last_stop) &
                  (Bits)(earliest < offsets + (tile.first_stop + later_stop + half));
    }
    Queue<Box>& parts = queues_[depth - 1];
    Box* end = &parts.items[parts.size];
    for (int k = 0; k < count; ++k) {
      if (depth == kLeaf) {
        const double halves[] = {std::max(gaps[0][k], gaps[1][k]),
                                 std::max(gaps[2][k], gaps[3][k])};
        const double room = -std::max(halves[0], halves[1]);
        note_room(boxes[k].start(), room);
        if (boxes[k].level() > kLeaf) {
          for (int i = 0; i < 2 && room <= 0; ++i) {
            const int ceiling =
                std::max(Box{quarters[2 * i][k]}.ceiling(), Box{quarters[2 * i + 1][k]}.ceiling());
            queue_half(boxes[k], i, ceiling, halves[i] >= 0, tile);
          }
          continue;
        }
      }
      // Whether a bound holds cannot be predicted, so nothing here branches on it.
      for (int q = 0; q < kQuarters; ++q) end->word = quarters[q][k], end -= wanted[q][k];
    }
    parts.size = end - parts.items.data();
  }

  // A block that is longer than a tile is split in the cover, and keeps all the stops.
  JAXSEG_INLINE void queue_half(Box box, int half, int ceiling, bool wanted, const Tile& tile) {
    const int level = box.level() - 1, first = box.start() + (half << level);
    set_level(first, level);
    queues_[kLeaf].reserve_more(1);
    queues_[kLeaf].push(Box::of(first, level, 0, ceiling),
                        wanted && first + tile.min_size <= tile.last_stop);
  }

  Costs& costs_;
  Numbers slopes_;
  std::vector<Block> blocks_;
  Queue<Box> queues_[kLeaf + 1];
};

}  // namespace jaxseg
