// What the parts of the sweep share: the current tile of stops, and the work that waits on it.
#pragma once

#include <cstdint>
#include <cstring>
#include <vector>

#include "../simd.h"

namespace jaxseg {

constexpr int kLeaf = 4, kTile = 1 << kLeaf;  // The stops in a tile.

// Each position has a row of `stride` lanes. `entries` begin at zero, and the rest at the tile.
// The best value is minus infinity beyond `last_stop`, so that nothing can win there.
struct Tile {
  int first_stop, last_stop, min_size, stride;
  double clearance;
  const double *entries, *bests, *origins;

  JAXSEG_INLINE const double* entry(int t) const { return entries + std::size_t(t) * stride; }
  JAXSEG_INLINE const double* best(int offset) const { return bests + offset * stride; }
};

// Every segment from 2^level starts to some stops, the first of them `offset` into the tile.
// Orders above its `ceiling` are already ruled out: a bound usually fails at the low orders alone,
// and those are far cheaper to fit. It is one word, so that adding to it makes a part of it.
struct Box {
  static constexpr int kStartBit = 32, kLevelBit = 16, kOffsetBit = 8, kField = 255;
  std::int64_t word;

  static JAXSEG_INLINE Box of(std::int64_t start, int level, int offset, int ceiling) {
    return {start << kStartBit | level << kLevelBit | offset << kOffsetBit | ceiling};
  }
  JAXSEG_INLINE int start() const { return word >> kStartBit; }
  JAXSEG_INLINE int level() const { return word >> kLevelBit & kField; }
  JAXSEG_INLINE int offset() const { return word >> kOffsetBit & kField; }
  JAXSEG_INLINE int ceiling() const { return word & kField; }
};

// A pack of boxes is unpacked together, since a pack that is written in parts is slow to read.
JAXSEG_INLINE Bits words_of(const Box* boxes) {
  Bits words;
  std::memcpy(&words, boxes, sizeof words);
  return words;
}
JAXSEG_INLINE Ints starts_of(Bits words) {
  return __builtin_convertvector((Unsigned)words >> Box::kStartBit, Ints);
}
JAXSEG_INLINE Ints offsets_of(Bits words) {
  return __builtin_convertvector(words, Ints) >> Box::kOffsetBit & Box::kField;
}

// A stack that is never checked for room, so that pushing need not branch.
template <class T>
struct Queue {
  std::vector<T> items;
  int size = 0;
  JAXSEG_INLINE bool empty() const { return !size; }
  JAXSEG_INLINE void reserve_more(int count) {
    if (size + count + kPack > int(items.size())) items.resize(2 * (size + count + kPack));
  }
  JAXSEG_INLINE void push(T item, bool wanted = true) { items[size] = item, size += wanted; }
  // Repeats the last item up to a whole pack.
  JAXSEG_INLINE void pad() {
    for (int k = size; k < round_up(size); ++k) items[k] = items[size - 1];
  }
};

// Minus the greatest log-likelihood of four windows, in each class of model. A leading window
// begins its segment. It is compiled apart, since it is large and is called from several places.
template <class Costs>
using Fits = void (*)(Costs&, const int* starts, const int* stops, bool leading, Pack* out);

}  // namespace jaxseg
