// Tensors over four atomic subshells that rotations leave unchanged, stored without their m_j.
// symmetry/spherical/tensors.py describes the layout and the phases.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <unordered_map>
#include <vector>

namespace icipt2 {

// The radial functions of one kappa along one index.
struct Kappa {
  int two_j, parity, first, count;
};

// One matrix for each J and parity, with rows over the first two indices and columns over the rest.
struct Layout {
  std::array<std::vector<Kappa>, 4> axes;
  int totals;                                       // J runs from 0 to below this
  std::array<std::vector<std::int64_t>, 2> starts;  // of rows and columns, as [kappa, kappa, J]
  std::vector<std::int64_t> bases, widths;          // by 2 J + parity
  std::int64_t size;

  std::int64_t start(int side, int a, int b, int total) const {
    return starts[side][(a * axes[2 * side + 1].size() + b) * totals + total];
  }
  int lowest(int side, int a, int b) const {
    return std::abs(axes[2 * side][a].two_j - axes[2 * side + 1][b].two_j) / 2;
  }
  int highest(int side, int a, int b) const {
    return std::min((axes[2 * side][a].two_j + axes[2 * side + 1][b].two_j) / 2, totals - 1);
  }
  int parity(int side, int a, int b) const {
    return axes[2 * side][a].parity ^ axes[2 * side + 1][b].parity;
  }
};

inline double sign_of(int exponent) { return exponent & 1 ? -1.0 : 1.0; }

// {a b c; d e f} by Racah's sum; all six are doubled.
inline double six_j(int a, int b, int c, int d, int e, int f) {
  static const auto factorials = [] {
    std::array<long double, 128> own{1};
    for (std::size_t n = 1; n < own.size(); ++n) own[n] = n * own[n - 1];
    return own;
  }();
  const auto factorial = [](int doubled) { return factorials.at(doubled / 2); };
  const std::array<std::array<int, 3>, 4> triads{{{a, b, c}, {a, e, f}, {d, b, f}, {d, e, c}}};
  const std::array<int, 3> tops{a + b + d + e, a + c + d + f, b + c + e + f};
  long double square = 1, sum = 0;
  int first = 0;
  for (const auto& [x, y, z] : triads) {
    square *= factorial(x + y - z) * factorial(x - y + z) * factorial(y + z - x) /
              factorial(x + y + z + 2);
    first = std::max(first, x + y + z);
  }
  for (int t = first; t <= *std::min_element(tops.begin(), tops.end()); t += 2) {
    long double below = 1;
    for (const auto& [x, y, z] : triads) below *= factorial(t - x - y - z);
    for (const int top : tops) below *= factorial(top - t);
    sum += sign_of(t / 2) * factorial(t + 2) / below;
  }
  return static_cast<double>(sum * std::sqrt(square));
}

// The coupling (a b)J (c d)J in terms of (a c)K (b d)K, as [K, J], each from its lowest value.
inline const std::vector<double>& crossing(int a, int b, int c, int d) {
  static std::unordered_map<int, std::vector<double>> known;  // guarded by the GIL
  auto& table = known[((a * 64 + b) * 64 + c) * 64 + d];
  if (!table.empty()) return table;
  for (int k = std::max(std::abs(a - c), std::abs(b - d)); k <= std::min(a + c, b + d); k += 2) {
    for (int j = std::max(std::abs(a - b), std::abs(c - d)); j <= std::min(a + b, c + d); j += 2) {
      table.push_back((j + 1) * sign_of((b + c + j + k) / 2) * six_j(a, b, j, d, c, k));
    }
  }
  return table;
}

// Adds `factor` times a tensor, with its indices reordered: index i of `out` is its order[i]. Each
// index of `out` is scaled by its `weights` too.
template <class T>
class Recoupling {
 public:
  Recoupling(const Layout& to, const Layout& from, std::array<int, 4> order,
             std::array<const T*, 4> weights, double factor)
      : to_(to), from_(from), order_(order), weights_(weights), factor_(factor) {
    partner_ = order[(std::find(order.begin(), order.end(), 0) - order.begin()) ^ 1];
  }

  void add(T* out, const T* in) {
    const auto count = [&](int axis) { return static_cast<int>(to_.axes[axis].size()); };
    std::array<int, 4> k;
    for (k[0] = 0; k[0] < count(0); ++k[0]) {
      for (k[1] = 0; k[1] < count(1); ++k[1]) {
        for (k[2] = 0; k[2] < count(2); ++k[2]) {
          for (k[3] = 0; k[3] < count(3); ++k[3]) {
            if (to_.parity(0, k[0], k[1]) == to_.parity(1, k[2], k[3])) add_block(k, out, in);
          }
        }
      }
    }
  }

 private:
  struct Block {
    int lowest, highest, parity;
  };

  static Block block(const Layout& layout, const std::array<int, 4>& k) {
    return {std::max(layout.lowest(0, k[0], k[1]), layout.lowest(1, k[2], k[3])),
            std::min(layout.highest(0, k[0], k[1]), layout.highest(1, k[2], k[3])),
            layout.parity(0, k[0], k[1])};
  }

  // Where the radial functions of four kappas start for one J, and their steps along each index.
  static std::int64_t place(const Layout& layout, const std::array<int, 4>& k, int total,
                            int parity, std::array<std::int64_t, 4>& steps) {
    const std::int64_t width = layout.widths[2 * total + parity];
    steps = {layout.axes[1][k[1]].count * width, width, layout.axes[3][k[3]].count, 1};
    return layout.bases[2 * total + parity] + layout.start(0, k[0], k[1], total) * width +
           layout.start(1, k[2], k[3], total);
  }

  void add_block(const std::array<int, 4>& k, T* out, const T* in) {
    std::array<int, 4> source, j, n;
    std::array<const T*, 4> w;
    for (int i = 0; i < 4; ++i) {
      const Kappa& own = to_.axes[i][k[i]];
      source[order_[i]] = k[i];
      j[order_[i]] = own.two_j;
      n[i] = own.count;
      w[i] = weights_[i] + own.first;
    }
    const Block to = block(to_, k), from = block(from_, source);
    if (to.lowest > to.highest || from.lowest > from.highest) return;
    const int size = n[0] * n[1] * n[2] * n[3], sources = from.highest - from.lowest + 1;
    buffer_.resize(std::max<std::size_t>(buffer_.size(), std::size_t(size) * (sources + 1)));
    T* next = buffer_.data() + size;
    std::array<std::int64_t, 4> steps;
    for (int total = from.lowest; total <= from.highest; ++total) {
      const T* start = in + place(from_, source, total, from.parity, steps);
      const auto s0 = steps[order_[0]], s1 = steps[order_[1]], s2 = steps[order_[2]],
                 s3 = steps[order_[3]];
      for (int a = 0; a < n[0]; ++a) {
        for (int b = 0; b < n[1]; ++b) {
          for (int c = 0; c < n[2]; ++c) {
            const T* row = start + a * s0 + b * s1 + c * s2;
            for (int d = 0; d < n[3]; ++d) *next++ = row[d * s3];
          }
        }
      }
    }
    const double* table =
        partner_ == 1 ? nullptr : crossing(j[0], j[1], j[partner_], j[5 - partner_]).data();
    for (int total = to.lowest; total <= to.highest; ++total) {
      double scale = factor_;
      for (const int i : {0, 2}) {
        if (order_[i] > order_[i + 1]) {
          scale *= sign_of((j[order_[i]] + j[order_[i + 1]]) / 2 + total);
        }
      }
      const T* sum = table ? mix(table + (total - to.lowest) * sources, from, j, size)
                           : buffer_.data() + size * (1 + total - from.lowest);
      T* start = out + place(to_, k, total, to.parity, steps);
      for (int a = 0; a < n[0]; ++a) {
        for (int b = 0; b < n[1]; ++b) {
          T* row = start + a * steps[0] + b * steps[1];
          for (int c = 0; c < n[2]; ++c) {
            const T weight = static_cast<T>(scale) * w[0][a] * w[1][b] * w[2][c];
            for (int d = 0; d < n[3]; ++d) *row++ += weight * w[3][d] * *sum++;
          }
        }
      }
    }
  }

  // The sum over the J of the gathered blocks, for one K.
  const T* mix(const double* row, Block from, const std::array<int, 4>& j, int size) {
    T* sum = buffer_.data();
    std::fill_n(sum, size, T{});
    for (int total = from.lowest; total <= from.highest; ++total) {
      const double sign = partner_ == 3 ? sign_of((j[2] + j[3]) / 2 + total) : 1.0;
      const T weight = static_cast<T>(*row++ * sign);
      const T* own = sum + size * (1 + total - from.lowest);
#pragma omp simd
      for (int e = 0; e < size; ++e) sum[e] += weight * own[e];
    }
    return sum;
  }

  const Layout &to_, &from_;
  std::array<int, 4> order_;
  std::array<const T*, 4> weights_;
  double factor_;
  int partner_;  // the index that shares its pair with the first in the result
  std::vector<T> buffer_;
};

// For two layouts that differ in their first index alone, calls
// visit(J, kappa of the one, of the other, start in the one, in the other, length of a slice).
template <class Visit>
void for_each_slice(const Layout& one, const Layout& other, Visit&& visit) {
  for (int a = 0; a < static_cast<int>(one.axes[0].size()); ++a) {
    for (int c = 0; c < static_cast<int>(other.axes[0].size()); ++c) {
      const Kappa &left = one.axes[0][a], &right = other.axes[0][c];
      if (left.two_j != right.two_j || left.parity != right.parity) continue;
      for (int b = 0; b < static_cast<int>(one.axes[1].size()); ++b) {
        for (int total = one.lowest(0, a, b); total <= one.highest(0, a, b); ++total) {
          const int channel = 2 * total + one.parity(0, a, b);
          const std::int64_t width = one.widths[channel];
          visit(total, left, right, one.bases[channel] + one.start(0, a, b, total) * width,
                other.bases[channel] + other.start(0, c, b, total) * width,
                one.axes[1][b].count * width);
        }
      }
    }
  }
}

// out[p, ...] += sum_q matrix[p, q] in[q, ...]
template <class T>
void transform(T* out, const Layout& to, const T* in, const Layout& from, const double* matrix,
               std::int64_t columns) {
  for_each_slice(to, from, [&](int, Kappa left, Kappa right, auto a, auto b, auto length) {
    for (int p = 0; p < left.count; ++p) {
      for (int q = 0; q < right.count; ++q) {
        const T weight = static_cast<T>(matrix[(left.first + p) * columns + right.first + q]);
        if (weight == 0) continue;
        T* target = out + a + p * length;
        const T* source = in + b + q * length;
#pragma omp simd
        for (std::int64_t e = 0; e < length; ++e) target[e] += weight * source[e];
      }
    }
  });
}

// matrix[p, q] += sum x[p, ...] y[q, ...], over the m_j of the other three indices too.
template <class T>
void trace(double* matrix, std::int64_t columns, const T* x, const Layout& one, const T* y,
           const Layout& other) {
  for_each_slice(one, other, [&](int total, Kappa left, Kappa right, auto a, auto b, auto length) {
    const double weight = (2 * total + 1.0) / (left.two_j + 1);
    for (int p = 0; p < left.count; ++p) {
      for (int q = 0; q < right.count; ++q) {
        const T *first = x + a + p * length, *second = y + b + q * length;
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (std::int64_t e = 0; e < length; ++e) sum += first[e] * second[e];
        matrix[(left.first + p) * columns + right.first + q] += weight * sum;
      }
    }
  });
}

}  // namespace icipt2
