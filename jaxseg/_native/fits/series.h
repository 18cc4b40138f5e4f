// One series of a stacked fit, as Python passes it; see `compiled_fit` in gaussian/compiled.py.
#pragma once

#include <cmath>
#include <deque>
#include <functional>
#include <new>
#include <vector>

#include "arrays.h"
#include "lagged.h"

namespace jaxseg {

constexpr double kTiny = kEpsilon * kEpsilon;

// `SegmentLimits`, and the constants of the criterion that gaussian/costs.py names.
struct Limits {
  int min_size, max_order, must_trend, must_start_afresh;
  double trend_nats, ridge;
  int settled, rows_a_parameter;
  // For `Autoregressions`: the highest order that is allowed now, and the most stated values.
  int highest, most_stated;

  int side() const { return max_order + 3; }
  double lift(double energy) const { return ridge * kEpsilon * energy + kTiny; }
  double log_length(double length) const { return std::log(std::max<double>(length, settled)); }

  static int from(PyObject* object, void* limits) {
    Limits& to = *static_cast<Limits*>(limits);
    if (!PyArg_ParseTuple(object, "iippddiiii", &to.min_size, &to.max_order, &to.must_trend,
                          &to.must_start_afresh, &to.trend_nats, &to.ridge, &to.settled,
                          &to.rows_a_parameter, &to.highest, &to.most_stated)) {
      return 0;
    }
    if (to.max_order >= 0 && to.side() <= kMostVariables && to.rows_a_parameter > 0) return 1;
    return refuse(), 0;
  }
};

struct Series {
  using Vector = Array<const double, 1>;
  // `prices` are those of a stated value, and `given` holds what else the family needs.
  Vector values, past, weights, prices, given;
  Array<const std::int64_t, 1> edges;
  double floor, number;
  // The fields of `Regressions`, which the fit fills in.
  Array<double, 1> residuals;
  Array<double, 2> estimates;
  Array<std::int64_t, 2> counts;
  // The past and then the values.
  std::vector<double> lagged;

  std::int64_t length() const { return values.size(0); }
  std::int64_t segments() const { return edges.size(0) - 1; }
  std::int64_t start(std::int64_t segment) const { return *edges[segment]; }
  const double* rows() const { return lagged.data() + past.size(0); }

  bool read(PyObject* tuple, const Limits& limits) {
    if (!PyArg_ParseTuple(tuple, "O&O&O&O&O&O&ddO&O&O&", values.from, &values, past.from, &past,
                          weights.from, &weights, prices.from, &prices, given.from, &given,
                          edges.from, &edges, &floor, &number, residuals.from, &residuals,
                          estimates.from, &estimates, counts.from, &counts)) {
      return false;
    }
    const std::int64_t n = length(), count = segments();
    const bool agree = past.is({limits.max_order}) && weights.is({n}) && prices.is({n}) &&
                       residuals.is({n}) && estimates.is({count, limits.side() + 2}) &&
                       counts.is({count, 4}) && count > 0 && !start(0) && start(count) == n &&
                       std::adjacent_find(edges[0], edges[count + 1], std::greater_equal<>()) ==
                           edges[count + 1];
    if (!agree) return refuse(), false;
    lagged.resize(limits.max_order + n);
    std::reverse_copy(past[0], past[limits.max_order], lagged.begin());
    std::copy_n(values[0], n, lagged.begin() + limits.max_order);
    return true;
  }

  // The lower triangle of the sums of products of a window, with this many lags.
  void products(int order, std::int64_t first, std::int64_t stop, double* gram) const {
    std::fill_n(gram, (order + 3) * (order + 3), 0.0);
    add_products(rows(), weights[0], order, first, stop, gram);
  }

  // Completes a segment whose filter has been written.
  void finish(std::int64_t segment, int order, bool sloped, int stated, double variance,
              double cost) const {
    const int max_order = past.size(0);
    const std::int64_t first = start(segment), stop = start(segment + 1);
    const std::int64_t whole[] = {order, sloped, stated, stop - first};
    std::copy_n(whole, 4, counts[segment]);
    estimates[segment][max_order + 3] = variance, estimates[segment][max_order + 4] = cost;
    std::fill_n(residuals[first], stated, 0.0);
    apply_filter(rows(), estimates[segment], max_order, first + stated, stop, residuals[0]);
  }
};

// Reads the limits and a list of series, and runs `fit` on each without Python's lock.
template <class Accepts, class Fit>
PyObject* fit_each(PyObject* arguments, const Accepts& accepts, const Fit& fit) try {
  Limits limits;
  PyObject* list;
  if (!PyArg_ParseTuple(arguments, "O&O!", limits.from, &limits, &PyList_Type, &list)) return nullptr;
  std::deque<Series> stack(PyList_Size(list));
  for (std::size_t row = 0; row < stack.size(); ++row) {
    if (!stack[row].read(PyList_GetItem(list, row), limits)) return nullptr;
    if (!accepts(stack[row], limits)) return refuse();
  }
  return without_the_lock([&] {
    for (Series& series : stack) fit(series, limits);
  });
} catch (const std::bad_alloc&) {
  return PyErr_NoMemory();
}

}  // namespace jaxseg
