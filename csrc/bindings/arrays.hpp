// NumPy arrays as the kernel's views, and its results as NumPy arrays.
#pragma once

#include <vector>

#include "bindings/convert.hpp"
#include "ici/vectors.hpp"
#include "space/determinant.hpp"

namespace icipt2 {

// An array that is written to or kept, and so must not be a converted copy.
template <class T>
using Exact = py::array_t<T, py::array::c_style>;

// Vectors of just this dtype, whose rows need not follow each other.
template <class T>
using Rows = py::array_t<T, 0>;

template <class Work>
auto without_gil(Work&& work) {
  py::gil_scoped_release released;
  return work();
}

inline Determinants view_space(const Array<Word>& array) {
  require(array.ndim() == 2 && array.shape(1) >= 1 && array.shape(1) <= kMaxWords,
          "determinants must be rows of 1 to 16 words");
  require(array.shape(0) < (py::ssize_t{1} << 31), "a space holds fewer than 2^31 determinants");
  return {array.data(), static_cast<std::size_t>(array.shape(0)), static_cast<int>(array.shape(1))};
}

// A space that is safe to excite from: not empty, with one electron count, within the spinors.
inline Determinants view_space(const Team& team, const Array<Word>& array, int nspinor) {
  const Determinants space = view_space(array);
  require(space.size > 0, "the space is empty");
  require(nspinor <= kMaxSpinors && space.nword == std::max(1, (nspinor + 63) / 64),
          "the determinants' width does not fit the number of spinors");
  const int nelec = count_electrons(space), used = nspinor - 64 * (space.nword - 1);
  const Word beyond = used == 64 ? 0 : ~Word{0} << used;
  std::size_t wrong = 0;
  with_small(space.nword, [&](auto nword) {
    const auto is_wrong = [=](std::size_t k) {
      const Word* bits = space.data + k * nword;
      return (count_electrons({bits, 1, nword}) != nelec) | ((bits[nword - 1] & beyond) != 0);
    };
    wrong = without_gil([&] { return count_where(team, space.size, is_wrong); });
  });
  require(!wrong,
          "the determinants differ in their electron count, or occupy spinors that do not exist");
  return space;
}

inline const double* view_weights(const Array<double>& weights, const Determinants& space) {
  require(static_cast<std::size_t>(weights.size()) == space.size,
          "the weights do not fit the space");
  return weights.data();
}

template <class T, int kFlags>
std::size_t columns(const py::array_t<T, kFlags>& array, std::size_t rows) {
  require(array.ndim() == 2 && static_cast<std::size_t>(array.shape(0)) == rows,
          "an array has the wrong shape");
  return array.shape(1);
}

template <class T, int kFlags>
int square_size(const py::array_t<T, kFlags>& matrix) {
  return static_cast<int>(columns(matrix, matrix.ndim() == 2 ? matrix.shape(1) : 0));
}

template <class T, int kFlags>
Vectors<const T> view_vectors(const py::array_t<T, kFlags>& array, std::size_t size) {
  require(array.ndim() == 2 && static_cast<std::size_t>(array.shape(1)) == size,
          "vectors have the wrong length");
  require(size < 2 || !array.size() || array.strides(1) == sizeof(T), "a vector is not contiguous");
  return {array.data(), static_cast<std::size_t>(array.shape(0)), size,
          array.strides(0) / static_cast<py::ssize_t>(sizeof(T))};
}

template <class T, int kFlags>
Vectors<T> view_output(py::array_t<T, kFlags>& array, std::size_t count, std::size_t size) {
  require(columns(array, count) == size, "the output has the wrong shape");
  return {array.mutable_data(), count, size, view_vectors(array, size).stride};
}

// A new array of `count` vectors, which work(Vectors<T>) fills.
template <class T, class Work>
Exact<T> fill_vectors(std::size_t count, std::size_t size, Work&& work) {
  Exact<T> out({count, size});
  const Vectors<T> view = view_output(out, count, size);
  without_gil([&] { work(view); });
  return out;
}

inline bool all_within(const Team& team, const Array<std::int64_t>& indices, std::int64_t lowest,
                       std::int64_t size) {
  const std::int64_t* data = indices.data();
  const std::size_t count = indices.size();
  const auto outside = [=](std::size_t k) { return (data[k] < lowest) | (data[k] >= size); };
  return !without_gil([&] { return count_where(team, count, outside); });
}

// Hands a vector or a Buffer over to NumPy without a copy, as rows of `width` if that is given.
template <class Values>
auto to_array(Values values, std::size_t width = 0) {
  using Result = py::array_t<std::remove_pointer_t<decltype(values.data())>>;
  auto* owned = new Values(std::move(values));
  const py::capsule owner(owned, [](void* pointer) { delete static_cast<Values*>(pointer); });
  if (!width) return Result(owned->size(), owned->data(), owner);
  return Result({owned->size() / width, width}, owned->data(), owner);
}

template <class T>
void bind_algebra(py::module_& m, const char* suffix);
template <class T>
void bind_matrix(py::module_& m, const char* suffix);
template <class T>
void bind_hamiltonian(py::module_& m, const char* suffix);

}  // namespace icipt2
