// The simulated walks about a break between two autoregressions; see autoregression/walks.py.
#pragma once

#include <cstdint>

#include "../simd.h"

namespace jaxseg {

constexpr int kMostLags = 32;
// The replicates that go through a walk together. Their steps hide each other's latency.
constexpr int kFloats = 8, kTilePacks = 5, kTile = kFloats * kTilePacks;

typedef float Floats __attribute__((vector_size(32), aligned(32)));
typedef std::int32_t Places __attribute__((vector_size(32), aligned(32)));
typedef float LooseFloats __attribute__((vector_size(32), aligned(4), may_alias));

// One side of a break. Each term is a linear function of the lags and of a constant.
struct Side {
  // `filters` has rows for the source, the own segment and its rival. Each is a polynomial in the
  // lags and then a drift, which together make the values standard normal.
  Side(const double* filters, int width, int memory, double gain) : constant(gain) {
    const double *source = filters, *own = source + width, *other = own + width;
    const int last = width - 1;
    // The values are eliminated from both residuals, so that single precision loses no digits to
    // a level. The own residual is then exactly the noise, if its segment is the source.
    const double to_value = 1 / source[0];
    const double to_own = own[0] / source[0], to_rival = other[0] / source[0];
    for (int lag = 0; lag <= memory; ++lag) {
      const int at = lag ? lag : last;
      const double sign = lag ? 1 : -1, term = -sign * source[at];
      terms[lag] = {float(term * to_value), float(sign * own[at] + term * to_own),
                    float(sign * other[at] + term * to_rival)};
    }
    noise = {float(to_value), float(to_own), float(to_rival)};
  }

  struct Term {
    float value, own, rival;
  };
  Term noise, terms[kMostLags + 1];
  float constant;
};

// A tile of replicates, each with its latest values.
class Paths {
 public:
  JAXSEG_INLINE Paths(const double* past, int memory) : memory_(memory), now_(memory) {
    for (int row = 0; row < memory; ++row) {
      for (Floats& pack : ring_[row]) pack = Floats{} + float(past[row]);
    }
  }

  // Draws the next value, and calls `use` with each pack's gain in log-likelihood for the rival.
  template <class Use>
  JAXSEG_INLINE void step(const Side& side, const float* noise, const Use& use) {
    JAXSEG_UNROLL for (int k = 0; k < kTilePacks; ++k) {
      const Floats draw = *reinterpret_cast<const LooseFloats*>(noise + k * kFloats);
      Floats value = side.noise.value * draw + side.terms[0].value;
      Floats own = side.noise.own * draw + side.terms[0].own;
      Floats rival = side.noise.rival * draw + side.terms[0].rival;
      for (int lag = memory_; lag > 0; --lag) {
        const Floats earlier = ring_[(now_ - lag) % kRing][k];
        value += side.terms[lag].value * earlier;
        own += side.terms[lag].own * earlier;
        rival += side.terms[lag].rival * earlier;
      }
      ring_[now_ % kRing][k] = value;
      use(k, 0.5f * (own * own - rival * rival) + side.constant);
    }
    ++now_;
  }

 private:
  static constexpr unsigned kRing = 2 * kMostLags;
  Floats ring_[kRing][kTilePacks];
  int memory_;
  unsigned now_;
};

// Writes the first place where each replicate's walk is highest, counted from the break. The noise
// of each side has a row of `replicates` for each step.
JAXSEG_INLINE void find_peaks(const Side& left, const Side& right, const double* past, int memory,
                              int before, int after, const float* left_noise,
                              const float* right_noise, int replicates, std::int32_t* peaks) {
  for (int first = 0; first < replicates; first += kTile) {
    Paths paths(past, memory);
    Floats highest[kTilePacks] = {}, total[kTilePacks] = {};
    Places place[kTilePacks];
    for (Places& pack : place) pack = Places{} - before;
    // The best earlier place is that of the greatest sum which ends at the break. That sum starts
    // afresh when it falls below zero, so it stays small near a peak.
    for (int row = 0; row < before; ++row) {
      paths.step(left, left_noise + row * replicates + first, [&](int k, const Floats& gain) {
        const Floats sum = highest[k] + gain;
        const Places goes_on = sum >= 0;
        highest[k] = goes_on ? sum : Floats{};
        place[k] = goes_on ? place[k] : Places{} + (row + 1 - before);
      });
    }
    for (int row = 0; row < after; ++row) {
      paths.step(right, right_noise + row * replicates + first, [&](int k, const Floats& gain) {
        const Places is_higher = (total[k] += gain) > highest[k];
        highest[k] = is_higher ? total[k] : highest[k];
        place[k] = is_higher ? Places{} + (row + 1) : place[k];
      });
    }
    std::memcpy(peaks + first, place, sizeof place);
  }
}

}  // namespace jaxseg
