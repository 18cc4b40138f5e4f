// The arithmetic of stacked fits and intervals. Python calls it directly, so a new shape needs no
// compilation.
#include "fits/arrays.h"
#include "fits/lagged.h"
#include "fits/least_squares.h"
#include "fits/lines.h"
#include "fits/pieces.h"
#include "fits/walks.h"
#include "module.h"

namespace jaxseg {
namespace {

using Matrix = Array<const double, 2>;
// A row holds a series, a first row and a stop.
using Windows = Array<const std::int64_t, 2>;

bool are_within(const Windows& windows, const Matrix& values, std::int64_t order) {
  if (windows.size(1) != 3 || order < 0 || order + 3 > kMostVariables) return false;
  for (std::int64_t row = 0; row < windows.size(0); ++row) {
    const std::int64_t series = windows[row][0], first = windows[row][1], stop = windows[row][2];
    if (series < 0 || series >= values.size(0)) return false;
    if (first < 0 || first > stop || order + stop > values.size(1)) return false;
  }
  return true;
}

PyObject* products(PyObject*, PyObject* arguments) {
  Matrix values, weights;
  Windows windows;
  Array<double, 3> grams;
  if (!PyArg_ParseTuple(arguments, "O&O&O&O&", values.from, &values, weights.from, &weights,
                        windows.from, &windows, grams.from, &grams)) {
    return nullptr;
  }
  const std::int64_t order = values.size(1) - weights.size(1), side = order + 3;
  if (!are_within(windows, values, order) || weights.size(0) != values.size(0)) return refuse();
  if (!grams.is({windows.size(0), side, side})) return refuse();
  return without_the_lock([&] {
    for (std::int64_t row = 0; row < windows.size(0); ++row) {
      const std::int64_t *now = windows[row], *last = windows[row ? row - 1 : 0];
      const double *own = values[now[0]] + order, *weight = weights[now[0]];
      double* gram = grams[row];
      const bool grows = row && now[0] == last[0] && now[1] <= last[1] && now[2] >= last[2];
      if (grows) {
        std::copy_n(grams[row - 1], side * side, gram);
        add_products(own, weight, order, now[1], last[1], gram);
      } else {
        std::fill_n(gram, side * side, 0.0);
      }
      add_products(own, weight, order, grows ? last[2] : now[1], now[2], gram);
      for (int i = 0; i < side; ++i) {
        for (int j = 0; j < i; ++j) gram[j * side + i] = gram[i * side + j];
      }
    }
  });
}

PyObject* filtered(PyObject*, PyObject* arguments) {
  Matrix values, filters;
  Windows windows;
  Array<double, 2> out;
  if (!PyArg_ParseTuple(arguments, "O&O&O&O&", values.from, &values, windows.from, &windows,
                        filters.from, &filters, out.from, &out)) {
    return nullptr;
  }
  const std::int64_t order = values.size(1) - out.size(1);
  if (!are_within(windows, values, order) || out.size(0) != values.size(0)) return refuse();
  if (!filters.is({windows.size(0), order + 3})) return refuse();
  return without_the_lock([&] {
    for (std::int64_t row = 0; row < windows.size(0); ++row) {
      const std::int64_t* now = windows[row];
      apply_filter(values[now[0]] + order, filters[row], order, now[1], now[2], out[now[0]]);
    }
  });
}

PyObject* factors(PyObject*, PyObject* arguments) {
  Array<const double, 3> grams;
  Matrix lifts;
  Array<double, 3> lower;
  Array<double, 2> rss;
  if (!PyArg_ParseTuple(arguments, "O&O&O&O&", grams.from, &grams, lifts.from, &lifts,
                        lower.from, &lower, rss.from, &rss)) {
    return nullptr;
  }
  const std::int64_t count = lifts.size(0), side = lifts.size(1);
  if (side < 3 || !grams.is({count, side, side}) || !lower.is({count, side, side}) ||
      !rss.is({count, 2 * side - 4})) {
    return refuse();
  }
  return without_the_lock([&] {
    for (std::int64_t row = 0; row < count; ++row) {
      factorise(grams[row], lifts[row], side, lower[row]);
      residual_squares(lower[row], side, rss[row]);
    }
  });
}

PyObject* pieces(PyObject*, PyObject* arguments) {
  const auto accepts = [](const Series& series, const Limits& limits) {
    return series.given.is({series.length()}) && limits.highest >= 0 &&
           limits.highest <= limits.max_order && limits.most_stated >= 0 && limits.min_size > 0;
  };
  return fit_each(arguments, accepts, [](auto&... given) { fit_pieces(given...); });
}

PyObject* lines(PyObject*, PyObject* arguments) {
  const auto accepts = [](const Series& series, const Limits& limits) {
    return series.given.size(0) <= limits.max_order;
  };
  return fit_each(arguments, accepts, [](auto&... given) { fit_lines(given...); });
}

PyObject* pooled(PyObject*, PyObject* arguments) {
  const auto accepts = [](auto&...) { return true; };
  return fit_each(arguments, accepts, [](auto&... given) { fit_pooled(given...); });
}

PyObject* peaks(PyObject*, PyObject* arguments) {
  Array<const double, 4> filters;
  Matrix constants, past;
  // A row holds the memory, the steps on each side, and each side's first row of noise.
  Array<const std::int64_t, 2> spans;
  Array<const float, 2> noise;
  Array<std::int32_t, 2> out;
  if (!PyArg_ParseTuple(arguments, "O&O&O&O&O&O&", filters.from, &filters, constants.from,
                        &constants, past.from, &past, spans.from, &spans, noise.from, &noise,
                        out.from, &out)) {
    return nullptr;
  }
  const std::int64_t count = out.size(0), replicates = out.size(1), width = filters.size(3);
  bool agree = filters.size(0) == count && filters.size(1) == 2 && filters.size(2) == 3 &&
               constants.size(0) == count && constants.size(1) == 2 && past.size(0) == count &&
               past.size(1) == width - 2 && width - 2 <= kMostLags && spans.size(0) == count &&
               spans.size(1) == 5 && noise.size(1) == replicates && replicates % kTile == 0;
  for (std::int64_t row = 0; agree && row < count; ++row) {
    const std::int64_t* span = spans[row];
    agree = *std::min_element(span, span + 5) >= 0 && span[0] <= width - 2 &&
            span[1] + span[3] <= noise.size(0) && span[2] + span[4] <= noise.size(0);
  }
  if (!agree) return refuse();
  return without_the_lock([&] {
    for (std::int64_t row = 0; row < count; ++row) {
      const std::int64_t* span = spans[row];
      const Side left(filters[row], width, span[0], constants[row][0]);
      const Side right(filters[row] + 3 * width, width, span[0], constants[row][1]);
      find_peaks(left, right, past[row], span[0], span[1], span[2], noise[span[3]], noise[span[4]],
                 replicates, out[row]);
    }
  });
}

PyMethodDef methods[] = {
    {"peaks", peaks, METH_VARARGS, "Fill in where each break's simulated walks are highest."},
    {"products", products, METH_VARARGS, "Fill in each window's sums of products."},
    {"filtered", filtered, METH_VARARGS, "Fill in each window's rows with their filtered values."},
    {"factors", factors, METH_VARARGS, "Fill in each matrix's factor, and each class's RSS."},
    {"pieces", pieces, METH_VARARGS, "Fit each segment's best autoregression."},
    {"lines", lines, METH_VARARGS, "Fit each segment's best level or line."},
    {"pooled", pooled, METH_VARARGS, "Fit the noise that each series' segments share."},
    {}};
PyModuleDef module = {PyModuleDef_HEAD_INIT, "_fits", nullptr, 0, methods};

}  // namespace
}  // namespace jaxseg

PyMODINIT_FUNC PyInit__fits() { return jaxseg::create(&jaxseg::module); }
