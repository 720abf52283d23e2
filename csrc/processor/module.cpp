// Which build of the kernel this processor can run. Without pybind11, it compiles in a second.
#include <Python.h>

PyMODINIT_FUNC PyInit__processor() {
#if defined(__x86_64__)
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                        __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
#else
  const bool has_avx2 = false;
#endif
  static PyModuleDef definition = {PyModuleDef_HEAD_INIT,
                                   "_processor",
                                   nullptr,
                                   -1,
                                   nullptr,
                                   nullptr,
                                   nullptr,
                                   nullptr,
                                   nullptr};
  PyObject* module = PyModule_Create(&definition);
  if (module && PyModule_AddIntConstant(module, "HAS_AVX2", has_avx2) < 0) Py_CLEAR(module);
  return module;
}
