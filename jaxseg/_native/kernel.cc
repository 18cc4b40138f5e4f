// Registers the AR sweep with XLA's foreign function interface.
#include <Python.h>

#include <new>

#include "ar_costs.h"
#include "sweep.h"
#include "xla/ffi/api/ffi.h"

namespace jaxseg {
namespace {

namespace ffi = xla::ffi;

// A `Problem` and its `Solved`; see _search/problem.py.
struct Batch {
  std::size_t series, capacity, positions;
  const double *values, *floor;
  const std::int32_t *length, *min_size;
  Task first;
};

JAXSEG_INLINE void solve(const Batch& batch, ArCosts& costs, Control& control) {
  Sweep<ArCosts> sweep(costs);
  for (std::size_t i = 0; i < batch.series; ++i) {
    Task task = batch.first;
    task.length = batch.length[i], task.min_size = batch.min_size[i];
    task.penalty += i * task.lanes, task.value += i * task.lanes;
    task.origin += i * batch.positions * task.lanes;
    if (!task.length) continue;
    costs.reset(batch.values + i * batch.capacity, task.length, batch.floor[i], task.min_size);
    sweep.run(task, control);
  }
}

// The instruction set is chosen when the kernel runs, so that one build suits every machine.
#if defined(__x86_64__)
__attribute__((target("avx2,fma"))) void solve_avx2(const Batch& batch, ArCosts& costs,
                                                    Control& control) {
  solve(batch, costs, control);
}
#endif

void dispatch(const Batch& batch, ArCosts& costs, Control& control, bool portable) {
#if defined(__x86_64__)
  if (!portable && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    return solve_avx2(batch, costs, control);
  }
#endif
  solve(batch, costs, control);
}

using Doubles = ffi::Buffer<ffi::F64>;
using Integers = ffi::Buffer<ffi::S32>;

ffi::Error ar_sweep(Doubles values, Doubles floor, Integers length, Integers min_size,
                    Doubles penalty, ffi::Buffer<ffi::U64> control, ffi::Result<Doubles> value,
                    ffi::Result<Integers> origin, std::int32_t max_order, bool yule_walker,
                    double ridge, std::int32_t step, bool chained, double quantum,
                    double clearance, bool portable) {
  if (max_order < 0 || max_order > ArCosts::kHighestOrder) {
    return ffi::Error::InvalidArgument("max_order is out of the kernel's range");
  }
  const auto shape = origin->dimensions();
  std::fill_n(value->typed_data(), value->element_count(), kInfinity);
  std::fill_n(origin->typed_data(), origin->element_count(), 0);
  const Task first{0, 0, int(shape[2]), chained, quantum, clearance,
                   penalty.typed_data(), value->typed_data(), origin->typed_data()};
  const Batch batch{std::size_t(shape[0]), std::size_t(values.dimensions()[1]),
                    std::size_t(shape[1]), values.typed_data(), floor.typed_data(),
                    length.typed_data(), min_size.typed_data(), first};
  try {
    ArCosts costs(max_order, yule_walker, ridge, step);
    dispatch(batch, costs, *reinterpret_cast<Control*>(*control.typed_data()), portable);
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "not enough memory for the search");
  }
  return ffi::Error::Success();
}

XLA_FFI_DEFINE_HANDLER(kArSweep, ar_sweep,
                       ffi::Ffi::Bind()
                           .Arg<Doubles>()
                           .Arg<Doubles>()
                           .Arg<Integers>()
                           .Arg<Integers>()
                           .Arg<Doubles>()
                           .Arg<ffi::Buffer<ffi::U64>>()
                           .Ret<Doubles>()
                           .Ret<Integers>()
                           .Attr<std::int32_t>("max_order")
                           .Attr<bool>("yule_walker")
                           .Attr<double>("ridge")
                           .Attr<std::int32_t>("step")
                           .Attr<bool>("chained")
                           .Attr<double>("quantum")
                           .Attr<double>("clearance")
                           .Attr<bool>("portable"));

PyObject* handler(PyObject*, PyObject*) {
  return PyCapsule_New(reinterpret_cast<void*>(kArSweep), nullptr, nullptr);
}

PyMethodDef methods[] = {{"ar_sweep", handler, METH_NOARGS, "The handler, as a capsule."}, {}};
PyModuleDef module = {PyModuleDef_HEAD_INIT, "_kernel", nullptr, 0, methods};

}  // namespace
}  // namespace jaxseg

PyMODINIT_FUNC PyInit__kernel() { return PyModule_Create(&jaxseg::module); }
