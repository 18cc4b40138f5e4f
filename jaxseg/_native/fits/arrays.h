// NumPy arrays as arguments of a function that runs without Python's lock.
#pragma once

#include <Python.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <type_traits>

namespace jaxseg {

inline std::nullptr_t refuse() {
  PyErr_SetString(PyExc_ValueError, "the arrays' shapes and windows do not agree");
  return nullptr;
}

// A C-contiguous array with `kRank` axes. It is writable unless `T` is const.
template <class T, int kRank>
class Array {
 public:
  Array() = default;
  Array(const Array&) = delete;
  ~Array() {
    if (view_.obj) PyBuffer_Release(&view_);
  }

  // The converter for "O&" in `PyArg_ParseTuple`.
  static int from(PyObject* object, void* array) {
    Py_buffer& view = static_cast<Array*>(array)->view_;
    const int writable = std::is_const_v<T> ? 0 : PyBUF_WRITABLE;
    if (PyObject_GetBuffer(object, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | writable)) return 0;
    const char* formats = std::is_floating_point_v<T> ? "fd" : "ilq";
    if (view.ndim == kRank && view.itemsize == sizeof(T) && std::strchr(formats, *view.format)) {
      return 1;
    }
    PyErr_SetString(PyExc_TypeError, "an array has the wrong type or number of axes");
    return 0;
  }

  std::int64_t size(int axis) const { return view_.shape[axis]; }

  bool is(const std::int64_t (&shape)[kRank]) const {
    return std::equal(shape, shape + kRank, view_.shape);
  }

  // The first element of a row along the leading axis.
  T* operator[](std::int64_t row) const {
    for (int axis = 1; axis < kRank; ++axis) row *= size(axis);
    return static_cast<T*>(view_.buf) + row;
  }

 private:
  Py_buffer view_{};
};

#if defined(__x86_64__)
template <class Work>
__attribute__((target("avx2,fma"), flatten)) void with_avx2(const Work& work) {
  work();
}
#endif

// Runs `work`, which must not throw, with the best instructions that this processor has.
template <class Work>
PyObject* without_the_lock(const Work& work) {
  PyThreadState* const state = PyEval_SaveThread();
#if defined(__x86_64__)
  __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? with_avx2(work) : work();
#else
  work();
#endif
  PyEval_RestoreThread(state);
  Py_RETURN_NONE;
}

}  // namespace jaxseg
