// NumPy arrays as the kernel's views, and its results as NumPy arrays.
#pragma once

#include <vector>

#include "bindings/convert.hpp"
#include "ici/vectors.hpp"
#include "space/determinant.hpp"

namespace icipt2 {

// An array that is written to, and so must not be a converted copy.
template <class T>
using Exact = py::array_t<T, py::array::c_style>;

inline Determinants view_space(const Array<Word>& array) {
  require(array.ndim() == 2 && array.shape(1) >= 1 && array.shape(1) <= kMaxWords,
          "determinants must be rows of 1 to 16 words");
  require(array.shape(0) < (py::ssize_t{1} << 31), "a space holds fewer than 2^31 determinants");
  return {array.data(), static_cast<std::size_t>(array.shape(0)), static_cast<int>(array.shape(1))};
}

// A space that is safe to excite from: not empty, with one electron count, within the spinors.
inline Determinants view_space(const Array<Word>& array, int nspinor) {
  const Determinants space = view_space(array);
  require(space.size > 0, "the space is empty");
  require(nspinor <= kMaxSpinors && space.nword == std::max(1, (nspinor + 63) / 64),
          "the determinants' width does not fit the number of spinors");
  const int nelec = count_electrons(space), used = nspinor - 64 * (space.nword - 1);
  const Word beyond = used == 64 ? 0 : ~Word{0} << used;
  for (std::size_t k = 0; k < space.size; ++k) {
    require(count_electrons({space[k], 1, space.nword}) == nelec &&
                !(space[k][space.nword - 1] & beyond),
            "the determinants differ in their electron count, or occupy spinors that do not exist");
  }
  return space;
}

template <class T, int kFlags>
std::size_t columns(const py::array_t<T, kFlags>& array, std::size_t rows) {
  require(array.ndim() == 2 && static_cast<std::size_t>(array.shape(0)) == rows,
          "an array has the wrong shape");
  return array.shape(1);
}

template <class T, int kFlags>
Vectors<const T> view_vectors(const py::array_t<T, kFlags>& array, std::size_t size) {
  require(array.ndim() == 2 && static_cast<std::size_t>(array.shape(1)) == size,
          "vectors have the wrong length");
  return {array.data(), static_cast<std::size_t>(array.shape(0)), size};
}

template <class T>
Vectors<T> view_output(Exact<T>& array, std::size_t count, std::size_t size) {
  require(columns(array, count) == size, "the output has the wrong shape");
  return {array.mutable_data(), count, size};
}

inline bool all_below(const Array<std::int64_t>& indices, std::size_t size) {
  const auto valid = [size](std::int64_t index) { return static_cast<std::size_t>(index) < size; };
  return std::all_of(indices.data(), indices.data() + indices.size(), valid);
}

// Hands a vector over to NumPy without a copy, as rows of `width` if that is given.
template <class T>
py::array_t<T> to_array(std::vector<T>&& values, std::size_t width = 0) {
  auto* owned = new std::vector<T>(std::move(values));
  const py::capsule owner(owned,
                          [](void* pointer) { delete static_cast<std::vector<T>*>(pointer); });
  if (!width) return py::array_t<T>(owned->size(), owned->data(), owner);
  return py::array_t<T>({owned->size() / width, width}, owned->data(), owner);
}

template <class Work>
auto without_gil(Work&& work) {
  py::gil_scoped_release released;
  return work();
}

template <class T>
void bind_algebra(py::module_& m, const char* suffix);
template <class T>
void bind_hamiltonian(py::module_& m, const char* suffix);

}  // namespace icipt2
