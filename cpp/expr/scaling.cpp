#include "expr/scaling.hpp"

#include <unordered_set>

#include "expr/rewrite.hpp"

namespace umc::expr {
namespace {

// a + b s^power, or for a power of 0, a + b log(s).
struct Form {
    double power = 0;
    bool has_offset = true;           // whether there is an a
    std::optional<double> slope = 0;  // the b of a logarithm, if it is a known number
    bool operator==(const Form&) const = default;
};
using Known = std::optional<Form>;

constexpr Form kStill;

Form pure(double power) { return power == 0 ? kStill : Form{power, false, std::nullopt}; }
bool is_pure(const Form& form) { return form == kStill || !form.has_offset; }
bool has_slope(const Form& form) { return form.slope.value_or(0) != 0; }

Known form_of_sum(const Form& a, const Form& b, double sign) {
    if (a.power == 0 && b.power == 0) {
        return Form{0, true,
                    a.slope && b.slope ? *a.slope + sign * *b.slope : std::optional<double>()};
    }
    if (a != kStill && b != kStill && a.power != b.power) return {};
    return Form{a.power == 0 ? b.power : a.power, a.has_offset || b.has_offset, std::nullopt};
}

Known form_of_product(const Term& node, const Form& a, const Form& b) {
    const bool divides = node.is(Op::divide);
    if (is_pure(a) && is_pure(b)) return pure(divides ? a.power - b.power : a.power + b.power);
    if (b != kStill && (divides || a != kStill)) return {};
    Form form = b == kStill ? a : b;
    const Term factor = node[b == kStill ? 1 : 0];
    if (form.slope && factor.is_number() && factor != 0) {
        form.slope = divides ? *form.slope / factor.number() : *form.slope * factor.number();
    } else {
        form.slope.reset();
    }
    return form;
}

Known form_of_choice(const Form& a, const Form& b) {
    return a == b && (!a.has_offset || has_slope(a)) ? a : Known();
}

Known form_of(const Term& node, const std::array<Form, 4>& forms) {
    const auto& [a, b, c, d] = forms;
    if (has(node.op(), kKinks) && arity(node.op()) == 2) return form_of_choice(a, b);
    switch (node.op()) {
        case Op::add:
            return form_of_sum(a, b, 1);
        case Op::subtract:
            return form_of_sum(a, b, -1);
        case Op::negative:
            return a.has_offset ? form_of_sum(kStill, a, -1) : a;
        case Op::multiply:
        case Op::chain:
        case Op::divide:
            return form_of_product(node, a, b);
        case Op::where:
            return a == kStill ? form_of_choice(b, c) : Known();
        case Op::less:
        case Op::less_equal:
        case Op::equal:
            return form_of_choice(a, b) ? kStill : Known();
        case Op::exp:
            return has_slope(a) ? pure(*a.slope) : Known();
        case Op::log:
            return is_pure(a) ? Form{0, true, a.power} : Known();
        case Op::absolute:
            return is_pure(a) ? a : Known();
        case Op::sqrt:
            return is_pure(a) ? pure(a.power / 2) : Known();
        case Op::power:
            return is_pure(a) && node[1].is_number() ? pure(a.power * node[1].number()) : Known();
        default:
            return {};
    }
}

}  // namespace

std::optional<double> power_beside_offset(const Term& value, const Terms& scaled) {
    std::unordered_set<Index> moving;
    for (const Term& leaf : scaled) moving.insert(leaf.index());
    const Subgraph graph({value});
    std::vector<Form> forms(graph.size());
    for (std::size_t i = 0; i < graph.size(); ++i) {
        std::array<Form, 4> own;
        for (unsigned k = 0; k < graph.operands(i); ++k) own[k] = forms[graph.operand(i, k)];
        const Known form = own == std::array<Form, 4>{} ? pure(moving.contains(graph.index(i)))
                                                        : form_of(graph[i], own);
        if (!form) return {};
        forms[i] = *form;
    }
    if (forms.empty() || !forms.back().has_offset) return {};
    return forms.back().power;
}

}  // namespace umc::expr
