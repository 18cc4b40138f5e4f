// Registers a sweep for each kind of cost with XLA's foreign function interface.
#include <Python.h>

#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <new>
#include <string_view>
#include <type_traits>

#include "costs/ar.h"
#include "costs/level.h"
#include "costs/line.h"
#include "costs/piece.h"
#include "costs/rate.h"
#include "costs/regression.h"
#include "module.h"
#include "sweep/sweep.h"
#include "costs/table.h"
#include "xla/ffi/api/ffi.h"

namespace jaxseg {
namespace {

namespace ffi = xla::ffi;

// A `Problem` and its `Swept`; see _search/problem.py.
struct Batch {
  std::size_t series, values_each, constants_each, positions;
  const double *values, *constants;
  const std::int32_t *length, *min_size;
  Task first;
  Control* control;
  std::atomic<std::size_t>* next_row;
  bool portable;
};

template <class Costs>
JAXSEG_INLINE void solve(const Batch& batch, Costs& costs, Fits<Costs> fits) {
  Sweep<Costs> sweep(costs, fits);
  for (std::size_t i; (i = (*batch.next_row)++) < batch.series;) {
    Task task = batch.first;
    task.length = batch.length[i], task.min_size = batch.min_size[i];
    task.penalty += i * task.lanes, task.value += i * task.lanes;
    task.origin += i * batch.positions * task.lanes;
    if (!task.length) continue;
    costs.reset(batch.values + i * batch.values_each, task.length,
                batch.constants + i * batch.constants_each, task.min_size);
    sweep.run(task, *batch.control);
  }
}

// Hardly any x86 processor still lacks AVX2, and optimising for those is most of the build.
#if defined(__x86_64__) && !defined(__clang__)
#define JAXSEG_PORTABLE __attribute__((noinline, optimize("O1")))
#else
#define JAXSEG_PORTABLE __attribute__((noinline))
#endif

template <class Costs>
JAXSEG_PORTABLE void fits(Costs& costs, const int* starts, const int* stops, bool leading, Pack* out) {
  if constexpr (Costs::kClasses > 0) costs.fits(starts, stops, leading, out);
}

// The instruction set is chosen when the kernel runs, so that one build suits every machine.
#if defined(__x86_64__)
template <class Costs>
__attribute__((target("avx2,fma"), noinline)) void fits_avx2(Costs& costs, const int* starts,
                                                             const int* stops, bool leading,
                                                             Pack* out) {
  if constexpr (Costs::kClasses > 0) costs.fits(starts, stops, leading, out);
}

template <class Costs>
__attribute__((target("avx2,fma"), noinline)) void solve_avx2(const Batch& batch, Costs& costs) {
  solve(batch, costs, fits_avx2<Costs>);
}

// The packs stay as wide, but twice the registers hold more of an elimination.
template <class Costs>
__attribute__((target("avx2,fma,avx512f,avx512vl,avx512dq"), noinline)) void solve_avx512(
    const Batch& batch, Costs& costs) {
  solve(batch, costs, fits_avx2<Costs>);
}
#endif

template <class Costs>
JAXSEG_PORTABLE ffi::Error dispatch(const Batch& batch, Costs costs) {
#if defined(__x86_64__)
  if (!batch.portable && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    if constexpr (std::is_same_v<Costs, ArCosts> || std::is_same_v<Costs, PieceCosts>) {
      if (__builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq")) {
        solve_avx512(batch, costs);
        return ffi::Error::Success();
      }
    }
    solve_avx2(batch, costs);
    return ffi::Error::Success();
  }
#endif
  solve(batch, costs, fits<Costs>);
  return ffi::Error::Success();
}

// `s` holds what the cost's `kernel` method in Python lists.
ffi::Error run(const Batch& batch, std::string_view kind, ffi::Span<const std::int32_t> s,
               double ridge, int step) {
  if (kind == "ar" && s.size() == 2 && s[0] <= ArCosts::kHighestOrder) {
    return dispatch(batch, ArCosts(s[0], s[1], ridge, step));
  }
  if (kind == "regression" && s.size() == 6 && s[2] <= RegressionCosts::kHighestOrder) {
    return dispatch(batch, RegressionCosts({s[0], s[1], s[2], !!s[3], !!s[4], !!s[5], ridge}, step));
  }
  if (kind == "level" && s.size() == 2 && step == 1) {
    return dispatch(batch, LevelCosts(s[0], s[1], ridge));
  }
  if (kind == "piece" && s.size() == 2 && step == 1 && s[0] <= PieceCosts::kHighestOrder) {
    return dispatch(batch, PieceCosts(s[0], s[1], ridge));
  }
  if (kind == "line" && s.size() == 0 && step == 1) return dispatch(batch, LineCosts(ridge));
  if (kind == "rate" && s.size() == 0 && step == 1) return dispatch(batch, RateCosts());
  if (kind == "table" && s.size() == 2 && step == 1 && s[0] % kPack == 0) {
    return dispatch(batch, TableCosts(s[0], s[1]));
  }
  return ffi::Error::InvalidArgument("the kernel does not know these costs");
}

// Runs `work` here and on whichever of the pool's threads come free before it ends here. Waiting
// for the others too could wait for ever, since they may be running this very function.
template <class Work>
void share(ffi::ThreadPool& pool, std::int64_t helpers, const Work& work) {
  struct Team {
    std::mutex lock;
    std::condition_variable left;
    int working = 0;
    bool closed = false;
  };
  const auto team = std::make_shared<Team>();
  for (; helpers > 0; --helpers) {
    pool.Schedule([team, &work] {
      std::unique_lock<std::mutex> held(team->lock);
      if (team->closed) return;
      ++team->working, held.unlock();
      work();
      held.lock(), --team->working, team->left.notify_one();
    });
  }
  work();
  std::unique_lock<std::mutex> held(team->lock);
  team->closed = true;
  team->left.wait(held, [&] { return !team->working; });
}

using Doubles = ffi::Buffer<ffi::F64>;
using Integers = ffi::Buffer<ffi::S32>;

// A null `control` marks a call from the caller's own program. Nobody watches that, or runs
// others beside it, so its rows are shared among XLA's threads.
ffi::Error sweep(ffi::ThreadPool pool, Doubles values, Doubles constants, Integers length,
                 Integers min_size, Doubles penalty, ffi::Buffer<ffi::U64> control,
                 ffi::Result<Doubles> value, ffi::Result<Integers> origin, std::string_view kind,
                 ffi::Span<const std::int32_t> settings, double ridge, std::int32_t step,
                 bool chained, double quantum, double clearance, bool portable) {
  const auto shape = origin->dimensions();
  const std::size_t series = shape[0];
  std::fill_n(value->typed_data(), value->element_count(), kInfinity);
  std::fill_n(origin->typed_data(), origin->element_count(), 0);
  const Task first{0, 0, int(shape[2]), chained, quantum, clearance,
                   penalty.typed_data(), value->typed_data(), origin->typed_data()};
  std::atomic<std::size_t> next_row{0};
  const Batch batch{series, values.element_count() / series, constants.element_count() / series,
                    std::size_t(shape[1]), values.typed_data(), constants.typed_data(),
                    length.typed_data(), min_size.typed_data(), first,
                    reinterpret_cast<Control*>(*control.typed_data()), &next_row, portable};

  std::mutex reporting;
  ffi::Error outcome = ffi::Error::Success();
  const auto work = [&] {
    Control unwatched{};
    Batch own = batch;
    if (!own.control) own.control = &unwatched;
    ffi::Error error;
    try {
      error = run(own, kind, settings, ridge, step);
    } catch (const std::bad_alloc&) {
      error = ffi::Error(ffi::ErrorCode::kResourceExhausted, "not enough memory for the search");
    }
    const std::lock_guard<std::mutex> held(reporting);
    if (error.failure()) outcome = error;
  };
  const std::int64_t used = series - std::count(batch.length, batch.length + series, 0);
  share(pool, batch.control ? 0 : std::min(used, pool.num_threads()) - 1, work);
  return outcome;
}

XLA_FFI_DEFINE_HANDLER(kSweep, sweep,
                       ffi::Ffi::Bind()
                           .Ctx<ffi::ThreadPool>()
                           .Arg<Doubles>()
                           .Arg<Doubles>()
                           .Arg<Integers>()
                           .Arg<Integers>()
                           .Arg<Doubles>()
                           .Arg<ffi::Buffer<ffi::U64>>()
                           .Ret<Doubles>()
                           .Ret<Integers>()
                           .Attr<std::string_view>("kind")
                           .Attr<ffi::Span<const std::int32_t>>("settings")
                           .Attr<double>("ridge")
                           .Attr<std::int32_t>("step")
                           .Attr<bool>("chained")
                           .Attr<double>("quantum")
                           .Attr<double>("clearance")
                           .Attr<bool>("portable"));

PyObject* handler(PyObject*, PyObject*) {
  return PyCapsule_New(reinterpret_cast<void*>(kSweep), nullptr, nullptr);
}

PyMethodDef methods[] = {{"sweep", handler, METH_NOARGS, "The handler, as a capsule."}, {}};
PyModuleDef module = {PyModuleDef_HEAD_INIT, "_kernel", nullptr, 0, methods};

}  // namespace
}  // namespace jaxseg

PyMODINIT_FUNC PyInit__kernel() {
  PyObject* module = jaxseg::create(&jaxseg::module);
  // A build that lacks this mark would crash on a null control.
  if (module && PyModule_AddIntConstant(module, "runs_unwatched", 1) < 0) Py_CLEAR(module);
  return module;
}
