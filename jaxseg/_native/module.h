// Makes an extension module that leaves the GIL off in free-threaded Python.
#pragma once

#include <Python.h>

namespace jaxseg {

// The modules keep no Python objects between calls, so they need no lock.
inline PyObject* create(PyModuleDef* definition) {
  PyObject* module = PyModule_Create(definition);
#ifdef Py_GIL_DISABLED
  if (module && PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED) < 0) Py_CLEAR(module);
#endif
  return module;
}

}  // namespace jaxseg
