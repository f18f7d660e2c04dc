<!-- Kinova Gen3 with seven joints. Its figures are those of Kinova's robot description,
     as collected in the URDF dataset of Tola and Corke (2023). -->
<robot name="gen3">
  <link name="base_link"><inertial><mass value="1.697"/><origin xyz="-0.000648 -0.000166 0.084487"/><inertia ixx="0.004622" ixy="9e-06" ixz="6e-05" iyy="0.004495" iyz="9e-06" izz="0.002079"/></inertial></link>
  <link name="shoulder_link"><inertial><mass value="1.3773"/><origin xyz="-2.3e-05 -0.010364 -0.07336"/><inertia ixx="0.00457" ixy="1e-06" ixz="2e-06" iyy="0.004831" iyz="0.000448" izz="0.001409"/></inertial></link>
  <link name="half_arm_1_link"><inertial><mass value="1.1636"/><origin xyz="-4.4e-05 -0.09958 -0.013278"/><inertia ixx="0.011088" ixy="5e-06" ixz="0" iyy="0.001072" iyz="-0.000691" izz="0.011255"/></inertial></link>
  <link name="half_arm_2_link"><inertial><mass value="1.1636"/><origin xyz="-4.4e-05 -0.006641 -0.117892"/><inertia ixx="0.010932" ixy="0" ixz="-7e-06" iyy="0.011127" iyz="0.000606" izz="0.001043"/></inertial></link>
  <link name="forearm_link"><inertial><mass value="0.9302"/><origin xyz="-1.8e-05 -0.075478 -0.015006"/><inertia ixx="0.008147" ixy="-1e-06" ixz="0" iyy="0.000631" iyz="-0.0005" izz="0.008316"/></inertial></link>
  <link name="spherical_wrist_1_link"><inertial><mass value="0.6781"/><origin xyz="1e-06 -0.009432 -0.063883"/><inertia ixx="0.001596" ixy="0" ixz="0" iyy="0.001607" iyz="0.000256" izz="0.000399"/></inertial></link>
  <link name="spherical_wrist_2_link"><inertial><mass value="0.6781"/><origin xyz="1e-06 -0.045483 -0.00965"/><inertia ixx="0.001641" ixy="0" ixz="0" iyy="0.00041" iyz="-0.000278" izz="0.001641"/></inertial></link>
  <link name="bracelet_link"><inertial><mass value="0.5"/><origin xyz="0.000281 0.011402 -0.029798"/><inertia ixx="0.000587" ixy="3e-06" ixz="3e-06" iyy="0.000369" iyz="-0.000118" izz="0.000609"/></inertial></link>
  <link name="end_effector_link"/>
  <joint name="joint_1" type="continuous">
    <parent link="base_link"/><child link="shoulder_link"/>
    <origin xyz="0 0 0.15643" rpy="3.1416 0 0"/>
    <axis xyz="0 0 1"/><limit velocity="1.3963" effort="39"/>
  </joint>
  <joint name="joint_2" type="revolute">
    <parent link="shoulder_link"/><child link="half_arm_1_link"/>
    <origin xyz="0 0.005375 -0.12838" rpy="1.5708 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.41" upper="2.41" velocity="1.3963" effort="39"/>
  </joint>
  <joint name="joint_3" type="continuous">
    <parent link="half_arm_1_link"/><child link="half_arm_2_link"/>
    <origin xyz="0 -0.21038 -0.006375" rpy="-1.5708 0 0"/>
    <axis xyz="0 0 1"/><limit velocity="1.3963" effort="39"/>
  </joint>
  <joint name="joint_4" type="revolute">
    <parent link="half_arm_2_link"/><child link="forearm_link"/>
    <origin xyz="0 0.006375 -0.21038" rpy="1.5708 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.66" upper="2.66" velocity="1.3963" effort="39"/>
  </joint>
  <joint name="joint_5" type="continuous">
    <parent link="forearm_link"/><child link="spherical_wrist_1_link"/>
    <origin xyz="0 -0.20843 -0.006375" rpy="-1.5708 0 0"/>
    <axis xyz="0 0 1"/><limit velocity="1.2218" effort="9"/>
  </joint>
  <joint name="joint_6" type="revolute">
    <parent link="spherical_wrist_1_link"/><child link="spherical_wrist_2_link"/>
    <origin xyz="0 0.00017505 -0.10593" rpy="1.5708 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.23" upper="2.23" velocity="1.2218" effort="9"/>
  </joint>
  <joint name="joint_7" type="continuous">
    <parent link="spherical_wrist_2_link"/><child link="bracelet_link"/>
    <origin xyz="0 -0.10593 -0.00017505" rpy="-1.5708 0 0"/>
    <axis xyz="0 0 1"/><limit velocity="1.2218" effort="9"/>
  </joint>
  <joint name="end_effector" type="fixed">
    <parent link="bracelet_link"/><child link="end_effector_link"/>
    <origin xyz="0 0 -0.0615250000000001" rpy="3.14159265358979 0 0"/>
  </joint>
</robot>
