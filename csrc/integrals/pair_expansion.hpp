// The real densities of two primitive shells, as sums of Hermite Gaussians.
//
// With small components sigma.p b / (2c), each product of two AO spinors is built from these, one
// for each unit of the quaternion q0 + i sigma.q (k is the direction of a current):
//
//   large charge   q0 = a b
//   small charge   q0 = grad a . grad b     q = grad a x grad b
//   current        q0 = a d_k b             q_l = epsilon_kil a d_i b
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "integrals/hermite.hpp"

namespace icipt2 {

enum Product { kLargeCharge, kSmallCharge, kCurrent };

// The scalar fields of a density; channels 0 to 2 are the directions of a current.
inline constexpr int kDivergence = 3, kCharge = 4, kChannels = 5;

inline Kernel kernel_of(int channel) {
  return channel == kDivergence ? kHalfDistance : kInverseDistance;
}

struct Shell {
  Point centre;
  double exponent, norm;
  int l;
};

struct Monomial {
  std::array<int, 3> powers;
  double coefficient;
};
using Harmonic = std::vector<Monomial>;

struct HermiteTerm {
  int channel;
  std::array<int, 3> orders;
  double coefficient;
};

class PairExpansion {
 public:
  PairExpansion(const Shell& a, const Shell& b)
      : exponent(a.exponent + b.exponent),
        na_(a.l + 2),
        nb_(b.l + 2),
        nt_(a.l + b.l + 3),
        table_(12 * na_ * nb_ * nt_),
        sums_(kChannels * nt_ * nt_ * nt_) {
    for (int axis = 0; axis < 3; ++axis) {
      centre[axis] = (a.exponent * a.centre[axis] + b.exponent * b.centre[axis]) / exponent;
      tabulate(axis, a, b);
    }
  }

  double exponent;
  Point centre;

  // One density times `scale`; a current gets its divergence too if `transverse`.
  std::vector<HermiteTerm> expand(Product product, int unit, const Harmonic& a, const Harmonic& b,
                                  double scale, bool transverse) {
    if (product == kLargeCharge) add(kCharge, -1, -1, a, b, scale, false);
    for (int i = 0; product != kLargeCharge && i < 3; ++i) {
      for (int j = 0; j < 3; ++j) {
        const int l = unit - 1, weight = unit ? (i - j) * (j - l) * (l - i) / 2 : i == j;
        if (weight && product == kSmallCharge) add(kCharge, i, j, a, b, weight * scale, false);
        if (weight && product == kCurrent) add(i, -1, j, a, b, weight * scale, transverse);
      }
    }
    std::vector<HermiteTerm> terms;
    const int begin = product == kCurrent ? 0 : kCharge;
    for (int channel = begin; channel < (begin ? kChannels : kCharge); ++channel) {
      for (int t = 0; t < nt_; ++t) {
        for (int u = 0; t + u < nt_; ++u) {
          for (int v = 0; t + u + v < nt_; ++v) {
            double& value = sum(channel, t, u, v);
            if (value != 0) terms.push_back({channel, {t, u, v}, value});
            value = 0;
          }
        }
      }
    }
    return terms;
  }

 private:
  // Along one axis: the Hermite coefficients of powers i and j, each differentiated or not.
  double* line(int axis, bool da, bool db, int i, int j) {
    return &table_[((((axis * 2 + da) * 2 + db) * na_ + i) * nb_ + j) * nt_];
  }

  double& sum(int channel, int t, int u, int v) {
    return sums_[((channel * nt_ + t) * nt_ + u) * nt_ + v];
  }

  void tabulate(int axis, const Shell& a, const Shell& b) {
    const double gap = b.centre[axis] - a.centre[axis];
    line(axis, 0, 0, 0, 0)[0] = std::exp(-a.exponent * b.exponent / exponent * gap * gap);
    for (int i = 0; i < na_; ++i) {
      for (int j = !i; j < nb_; ++j) {
        const double* lower = j ? line(axis, 0, 0, i, j - 1) : line(axis, 0, 0, i - 1, 0);
        const double shift = (j ? -a.exponent : b.exponent) / exponent * gap;
        for (int t = 0; t <= i + j; ++t) {
          line(axis, 0, 0, i, j)[t] = shift * lower[t] + (t ? lower[t - 1] / (2 * exponent) : 0) +
                                      (t < i + j ? (t + 1) * lower[t + 1] : 0);
        }
      }
    }
    const auto differentiate = [&](double* out, const double* down, const double* up, int power,
                                   double alpha) {
      for (int t = 0; t < nt_; ++t) out[t] = power * down[t] - 2 * alpha * up[t];
    };
    for (int i = 0; i <= a.l; ++i) {
      for (int j = 0; j < nb_; ++j) {
        differentiate(line(axis, 1, 0, i, j), line(axis, 0, 0, std::max(i - 1, 0), j),
                      line(axis, 0, 0, i + 1, j), i, a.exponent);
      }
      for (int j = 0; j <= b.l; ++j) {
        for (const bool da : {false, true}) {
          differentiate(line(axis, da, 1, i, j), line(axis, da, 0, i, std::max(j - 1, 0)),
                        line(axis, da, 0, i, j + 1), j, b.exponent);
        }
      }
    }
  }

  // Adds the product of a and b, differentiated along the axes da and db (-1 for none).
  void add(int channel, int da, int db, const Harmonic& a, const Harmonic& b, double scale,
           bool with_divergence) {
    for (const auto& [i, ca] : a) {
      for (const auto& [j, cb] : b) {
        const double* factor[3];
        int top[3];
        for (int axis = 0; axis < 3; ++axis) {
          factor[axis] = line(axis, da == axis, db == axis, i[axis], j[axis]);
          top[axis] = i[axis] + j[axis] + (da == axis) + (db == axis);
        }
        for (int t = 0; t <= top[0]; ++t) {
          for (int u = 0; u <= top[1]; ++u) {
            const double outer = scale * ca * cb * factor[0][t] * factor[1][u];
            for (int v = 0; outer != 0 && v <= top[2]; ++v) {
              sum(channel, t, u, v) += outer * factor[2][v];
              if (!with_divergence) continue;
              sum(kDivergence, t + (channel == 0), u + (channel == 1), v + (channel == 2)) -=
                  outer * factor[2][v];
            }
          }
        }
      }
    }
  }

  int na_, nb_, nt_;
  std::vector<double> table_, sums_;
};

}  // namespace icipt2
