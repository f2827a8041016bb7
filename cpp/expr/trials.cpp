#include "expr/trials.hpp"

#include "expr/rewrite.hpp"
#include "expr/simplify.hpp"

namespace umc::expr {

std::vector<double> landmarks(const Terms& values) {
    const Subgraph graph(values);
    std::vector<double> found;
    for (std::size_t i = 0; i < graph.size(); ++i) {
        if (graph[i].is_number()) found.push_back(graph[i].number());
        if (has(graph[i].op(), kReadsTable) && !graph[i].is(Op::take)) {
            const TablePtr table = graph[i].table();
            found.push_back(table->knots[table->knots.size() / 2]);
        }
    }
    return found;
}

Terms shaken(const Terms& values, const Terms& factors) {
    std::size_t turn = 0;
    return rewritten(values, nullptr, [&](const Term& node, const Operands& own) {
        const Term value = remade(node, own);
        const bool is_exact = has(node.op(), kExact) || node.is_condition();
        return is_exact ? value : value * factors.at(turn++ % factors.size());
    });
}

}  // namespace umc::expr
